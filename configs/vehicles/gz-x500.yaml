# The X500, as in PX4's Gazebo model.
version: 1
mass_kg: 2.064
inertia_kg_m2: [0.0238, 0.0238, 0.0439]
rotors:
  - {position_m: [0.174, 0.174], turns: ccw}
  - {position_m: [-0.174, -0.174], turns: ccw}
  - {position_m: [0.174, -0.174], turns: cw}
  - {position_m: [-0.174, 0.174], turns: cw}
max_thrust_n: 8.55
torque_per_thrust_m: 0.016
rotor_lag_s: 0.025
rotor_momentum_nms: 0.0265
yaw_damping_nms: 0.0106
# The rest are our assumptions.
thrust_curve: 0.7
imu_position_m: [0.0, 0.0, -0.01]
leg_height_m: 0.22
