version: 1
description: A hover on frames, in less and less light, to find where they give out.
flights: 5
scenario:
  task: hover
  altitude_m: 3
  duration_s: 15
  light_lux: 5
draws:
  failure.motor: {choice: [1, 2, 3, 4]}
variants:
  3-lux: {light_lux: 3}
  2-lux: {light_lux: 2}
