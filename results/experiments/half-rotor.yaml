version: 1
description: One rotor of a loaded vehicle is suddenly left with 25 to 50 % of its thrust.
flights: 100
scenario:
  task: land
  realism: field
  camera.kind: none
  gps: always
  failure.kind: partial
draws:
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, x500, large]}
  thrust_to_weight: {uniform: [2.0, 2.6]}
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.remaining: {uniform: [0.25, 0.5]}
  altitude_m: {uniform: [10, 30]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
