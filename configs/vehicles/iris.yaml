# The 3DR Iris, as in PX4's Gazebo Classic model.
version: 1
mass_kg: 1.535
inertia_kg_m2: [0.0291, 0.0291, 0.0552]
rotors:
  - {position_m: [0.13, 0.21], turns: ccw}
  - {position_m: [-0.13, -0.21], turns: ccw}
  - {position_m: [0.13, -0.21], turns: cw}
  - {position_m: [-0.13, 0.21], turns: cw}
max_thrust_n: 7.07
torque_per_thrust_m: 0.06
rotor_lag_s: 0.025
yaw_damping_nms: 0.026
# The rest are our assumptions.
thrust_curve: 0.7
rotor_momentum_nms: 0.03
imu_position_m: [0.0, 0.0, -0.01]
leg_height_m: 0.1
