version: 1
description: An ESC of each shipped vehicle loses its motor, and finds it again. Each flight is also flown with the companion off.
flights: 100
compare: [autopilot-alone]
scenario:
  task: land
  realism: field
  duration_s: 5
  failure.motor: 0
  faults: [{kind: desync, after_s: 2}]
  gps: always
  camera.kind: none
draws:
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, iris, gz-x500, x500, large]}
  faults.0.motor: {choice: [1, 2, 3, 4]}
  faults.0.duration_s: {uniform: [0.05, 0.3]}
  altitude_m: {uniform: [5, 30]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
  link.latency_ms: {uniform: [1, 6]}
