version: 1
description: Any motor or propeller is lost, at any height and speed, in wind. Then the vehicle lands.
flights: 200
scenario:
  task: land
  camera.kind: frames
draws:
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.kind: {choice: [motor, propeller]}
  altitude_m: {uniform: [2, 30]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
  link.latency_ms: {uniform: [1, 6]}
