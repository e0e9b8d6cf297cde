# A Parrot Bebop 2, from SihaoSun/INDI_Quadrotor_FTC.
version: 1
mass_kg: 0.374
inertia_kg_m2: [0.00145, 0.00126, 0.00252]
rotors:
  - {position_m: [0.0875, 0.115], turns: ccw}
  - {position_m: [-0.0875, -0.115], turns: ccw}
  - {position_m: [0.0875, -0.115], turns: cw}
  - {position_m: [-0.0875, 0.115], turns: cw}
max_thrust_n: 2.74
torque_per_thrust_m: 0.0101
rotor_lag_s: 0.033
rotor_momentum_nms: 0.01
yaw_damping_nms: 0.0019
# The rest are our assumptions.
thrust_curve: 0.7
imu_position_m: [0.0, 0.0, -0.01]
leg_height_m: 0.06
