version: 1
description: PX4's X500 in Gazebo loses a motor and GPS at 6-12 m and up to 4 m/s. It needs --autopilot px4.
flights: 10
seed: 1000
base: gazebo
draws:
  altitude_m: {uniform: [6, 12]}
  speed_mps: {uniform: [0, 4]}
  failure.motor: {choice: [1, 2, 3, 4]}
variants:
  stock: {vehicle.max_thrust_n: 8.55}
  our-physics: {physics: builtin}
compare: [autopilot-alone]
