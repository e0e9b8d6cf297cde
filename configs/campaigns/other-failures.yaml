version: 1
description: A motor sticks at the thrust that it had, or more than one rotor is lost. By default one motor fails.
flights: 20
compare: [stuck, opposite-pair]
scenario:
  task: land
  realism: field
  camera.kind: frames
  failure.motor: 0
  faults: [{kind: motor, motor: 1, after_s: 3}]
draws:
  # These have a thrust-to-weight ratio of 3 or more.
  vehicle: {choice: [paper, deadcat, mueller, h250, x500, large]}
  gps: {choice: [always, until_failure]}
  altitude_m: {uniform: [10, 30]}
  wind.speed_mps: {uniform: [0, 5]}
  link.latency_ms: {uniform: [1, 6]}
variants:
  stuck:
    faults: [{kind: stuck, motor: 1, after_s: 3}]
  opposite-pair:
    faults: [{kind: motor, motor: 1, after_s: 3}, {kind: motor, motor: 2, after_s: 3}]
  neighbours:
    faults: [{kind: motor, motor: 1, after_s: 3}, {kind: motor, motor: 3, after_s: 3}]
  neighbour-later:
    faults: [{kind: motor, motor: 1, after_s: 3}, {kind: motor, motor: 3, after_s: 5}]
