version: 1
description: Two hours of hard flying with nothing wrong. Any takeover is a false alarm.
flights: 60
scenario:
  task: hover
  duration_s: 120
  manoeuvres: true
  failure.motor: 0
  camera.kind: none  # the detector uses no camera
draws:
  vehicle: {choice: [paper, deadcat]}
  sensors: {choice: [default, rough]}
  altitude_m: {uniform: [5, 30]}
  wind.speed_mps: {uniform: [0, 8]}
  wind.gust_mps: {uniform: [0, 3]}
  battery_sag: {uniform: [0, 0.2]}
  link.latency_ms: {uniform: [1, 6]}
