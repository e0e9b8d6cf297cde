version: 1
description: Healthy missions of loaded vehicles, with about one everyday event a minute. Each is also flown with the companion off.
flights: 100
compare: [autopilot-alone]
scenario:
  task: tour
  realism: field
  duration_s: 120
  events_per_min: 1.25  # over the tour; about one a minute with the take-off and the landing
  failure.motor: 0
  gps: always
  camera.kind: none  # the detector uses no camera
draws:
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, x500, large]}
  thrust_to_weight: {uniform: [2.0, 2.6]}
  altitude_m: {uniform: [8, 20]}
  speed_mps: {uniform: [4, 12]}
  wind.speed_mps: {uniform: [0, 6]}
  link.latency_ms: {uniform: [1, 6]}
