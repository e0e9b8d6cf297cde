# Put your own vehicle's numbers here. These are the shipped `deadcat`'s.
version: 1
mass_kg: 1.5
inertia_kg_m2: [0.0078, 0.0086, 0.0148]
rotors:
  - {position_m: [0.125, 0.16], turns: ccw}
  - {position_m: [-0.13, -0.135], turns: ccw}
  - {position_m: [0.125, -0.16], turns: cw}
  - {position_m: [-0.13, 0.135], turns: cw}
max_thrust_n: 13.0
thrust_curve: 0.7
torque_per_thrust_m: 0.014
rotor_lag_s: 0.035
rotor_momentum_nms: 0.02
yaw_damping_nms: 0.0075
imu_position_m: [-0.008, 0.004, -0.01]
leg_height_m: 0.12
