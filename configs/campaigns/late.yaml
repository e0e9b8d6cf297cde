version: 1
description: Detection is held back by 200 ms in a hover at 10 m, so the vehicle must recover from a tumble.
flights: 40
scenario:
  task: land
  camera.kind: frames
  altitude_m: 10
  companion.detection.hold_back_s: 0.2
draws:
  failure.motor: {choice: [1, 2, 3, 4]}
  failure.kind: {choice: [motor, propeller]}
