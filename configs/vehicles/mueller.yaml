# The quadrotor of Mueller and D'Andrea, ICRA 2014.
version: 1
mass_kg: 0.5
inertia_kg_m2: [0.0032, 0.0032, 0.0055]
rotors:
  - {position_m: [0.12, 0.12], turns: ccw}
  - {position_m: [-0.12, -0.12], turns: ccw}
  - {position_m: [0.12, -0.12], turns: cw}
  - {position_m: [-0.12, 0.12], turns: cw}
max_thrust_n: 3.8
torque_per_thrust_m: 0.0169
rotor_lag_s: 0.015
rotor_momentum_nms: 0.0115
yaw_damping_nms: 0.00275
# The rest are our assumptions.
thrust_curve: 0.7
imu_position_m: [0.0, 0.0, -0.01]
leg_height_m: 0.08
