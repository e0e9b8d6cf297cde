version: 1
description: A motor or a propeller fails in a hover at 20 m, in a gusty wind of 9 m/s.
flights: 40
scenario:
  task: land
  realism: field
  camera.kind: frames
  altitude_m: 20
  wind.speed_mps: 9
draws:
  vehicle: {choice: [x500, large]}
  gps: {choice: [always, until_failure]}
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.kind: {choice: [motor, propeller]}
