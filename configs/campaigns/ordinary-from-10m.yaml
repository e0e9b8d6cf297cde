version: 1
description: As ordinary, but from 10 m or higher, where a loaded vehicle has room to recover.
flights: 600
scenario:
  task: land
  realism: field
  camera.kind: frames
draws:
  # iris and gz-x500 have a ratio under 2 with no load at all.
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, x500, large]}
  thrust_to_weight: {uniform: [2.0, 2.6]}
  gps: {choice: [always, until_failure]}
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.kind: {choice: [motor, propeller]}
  altitude_m: {uniform: [10, 30]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
  link.latency_ms: {uniform: [1, 6]}
