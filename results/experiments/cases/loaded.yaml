# An h250 with uncertain numbers. Assessed for delivery.txt, with --payload-kg 0.45.
vehicle:
  mass_kg: 0.752
  inertia_kg_m2: [0.0056, 0.0056, 0.0104]
  rotors:
    - {position_m: [0.0884, 0.0884], turns: ccw}
    - {position_m: [-0.0884, -0.0884], turns: ccw}
    - {position_m: [0.0884, -0.0884], turns: cw}
    - {position_m: [-0.0884, 0.0884], turns: cw}
  max_thrust_n: 8.5
  torque_per_thrust_m: 0.0166
  rotor_lag_s: 0.025
  yaw_damping_nms: 0.003
  thrust_curve: 0.7
  rotor_momentum_nms: 0.02
  imu_position_m: [0.0, 0.0, -0.01]
  leg_height_m: 0.08
  uncertainty: {max_thrust_n: 0.05, inertia_kg_m2: 0.15, rotor_lag_s: 0.2, yaw_damping_nms: 0.3}
guidance: {policy: home}
