version: 1
description: Every shipped vehicle loses a motor or a propeller, with the flaws of a real one, with and without GPS.
flights: 300
scenario:
  task: land
  realism: field
  camera.kind: frames
draws:
  vehicle: {choice: [paper, deadcat, bebop2, mueller, h250, iris, gz-x500, x500, large]}
  gps: {choice: [always, until_failure]}
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.kind: {choice: [motor, propeller]}
  altitude_m: {uniform: [2, 30]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
  link.latency_ms: {uniform: [1, 6]}
