version: 1
description: A loaded vehicle with a parachute loses a motor or a propeller. Each flight is also flown with no parachute.
flights: 100
compare: [no-parachute]
scenario:
  task: land
  realism: field
  gps: always
  camera.kind: none
  px4_params.CBRK_FLIGHTTERM: 0
  companion.protection.parachute.min_height_m: 12
draws:
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, x500, large]}
  thrust_to_weight: {uniform: [2.0, 2.6]}
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.kind: {choice: [motor, propeller]}
  altitude_m: {uniform: [20, 40]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
variants:
  no-parachute: {px4_params.CBRK_FLIGHTTERM: 121212, companion.protection.parachute: null}
