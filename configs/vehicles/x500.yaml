# A real Holybro X500, as identified in rl-tools/rl-tools.
version: 1
mass_kg: 2.0
inertia_kg_m2: [0.0217, 0.0213, 0.0394]
rotors:
  - {position_m: [0.177, 0.177], turns: ccw}
  - {position_m: [-0.177, -0.177], turns: ccw}
  - {position_m: [0.177, -0.177], turns: cw}
  - {position_m: [-0.177, 0.177], turns: cw}
max_thrust_n: 15.9
rotor_lag_s: 0.054
# The rest are our assumptions.
thrust_curve: 0.7
torque_per_thrust_m: 0.016
rotor_momentum_nms: 0.06
yaw_damping_nms: 0.0106
imu_position_m: [0.0, 0.0, -0.02]
leg_height_m: 0.22
