version: 1
description: A rotor fails at 30 m with no camera, and GPS is lost with it. The variant fails at 120 m.
flights: 20
compare: [from-120-m]
scenario:
  task: land
  realism: field
  camera.kind: none
  gps: until_failure
  altitude_m: 30
draws:
  vehicle: {choice: [paper, deadcat, mueller, h250, gz-x500, x500, large]}
  failure.motor: {choice: [1, 2, 3, 4]}
  wind.speed_mps: {uniform: [0, 5]}
variants:
  from-120-m:
    altitude_m: 120
