version: 1
description: Five hours of hard flying across the fleet, with nothing wrong. Any takeover is a false alarm.
flights: 150
scenario:
  task: hover
  realism: field
  duration_s: 120
  manoeuvres: true
  failure.motor: 0
  camera.kind: none  # the detector uses no camera
draws:
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, iris, gz-x500, x500, large]}
  sensors: {choice: [default, rough]}
  altitude_m: {uniform: [5, 30]}
  wind.speed_mps: {uniform: [0, 8]}
  wind.gust_mps: {uniform: [0, 3]}
  battery_sag: {uniform: [0, 0.2]}
  link.latency_ms: {uniform: [1, 6]}
