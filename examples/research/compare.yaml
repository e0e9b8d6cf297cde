version: 1
description: A law, a detector and an estimator of our own, beside Spinhold's and the paper's law.
flights: 20
seed: 1000
scenario:
  task: land
  camera.kind: none
  gps: always
draws:
  altitude_m: {uniform: [8, 15]}
  speed_mps: {uniform: [0, 4]}
  failure.motor: {choice: [1, 2, 3, 4]}
variants:
  my-law: {companion.plugins.law: indi}
  my-detector: {companion.plugins.detector: kick}
  my-estimator: {companion.plugins.estimator: raw-range}
compare: [my-law, paper-law]
