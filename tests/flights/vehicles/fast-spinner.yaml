# The paper's vehicle with a tall body and draggy propellers. It spins at 42 rad/s, past its gyro's range.
version: 1
mass_kg: 0.977
inertia_kg_m2: [0.0029, 0.0026, 0.00342]
rotors:
  - {position_m: [0.10, 0.08], turns: ccw}
  - {position_m: [-0.10, -0.08], turns: ccw}
  - {position_m: [0.10, -0.08], turns: cw}
  - {position_m: [-0.10, 0.08], turns: cw}
max_thrust_n: 8.0
torque_per_thrust_m: 0.045
imu_position_m: [0.0102, 0.0053, 0.0021]
thrust_curve: 0.7
rotor_lag_s: 0.03
rotor_momentum_nms: 0.008
yaw_damping_nms: 0.0036
leg_height_m: 0.1
