# The vehicle of Sun, Cioffi, de Visser and Scaramuzza (RA-L 2021), from their published figures.
version: 1
mass_kg: 0.977
inertia_kg_m2: [0.0029, 0.0026, 0.0045]
rotors:
  - {position_m: [0.10, 0.08], turns: ccw}
  - {position_m: [-0.10, -0.08], turns: ccw}
  - {position_m: [0.10, -0.08], turns: cw}
  - {position_m: [-0.10, 0.08], turns: cw}
max_thrust_n: 8.0
torque_per_thrust_m: 0.01
imu_position_m: [0.0102, 0.0053, 0.0021]
# The rest are our assumptions.
thrust_curve: 0.7
rotor_lag_s: 0.03
rotor_momentum_nms: 0.008
yaw_damping_nms: 0.0036
leg_height_m: 0.1
