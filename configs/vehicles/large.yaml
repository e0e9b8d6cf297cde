# A 3.35 kg quadrotor, from rl-tools/rl-tools.
version: 1
mass_kg: 3.35
inertia_kg_m2: [0.114, 0.126, 0.228]
rotors:
  - {position_m: [0.209, 0.241], turns: ccw}
  - {position_m: [-0.209, -0.241], turns: ccw}
  - {position_m: [0.209, -0.241], turns: cw}
  - {position_m: [-0.209, 0.241], turns: cw}
max_thrust_n: 30.6
torque_per_thrust_m: 0.0149
rotor_lag_s: 0.065
# The rest are our assumptions.
thrust_curve: 0.7
rotor_momentum_nms: 0.12
yaw_damping_nms: 0.029
imu_position_m: [0.0, 0.0, -0.01]
leg_height_m: 0.22
