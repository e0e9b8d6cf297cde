# PX4's X500 in Gazebo, with a real X500's thrust. Fly it with --autopilot px4: see docs/gazebo.md.
version: 1
physics: gazebo
task: land
altitude_m: 8
vehicle:  # Of these, only the thrust changes Gazebo's model. The rest tell the companion what that model is.
  max_thrust_n: 15.9  # PX4's own model has 8.55
  mass_kg: 2.064
  inertia_kg_m2: [0.0238, 0.0238, 0.0439]
  rotors:
    - {position_m: [0.174, 0.174], turns: ccw}
    - {position_m: [-0.174, -0.174], turns: ccw}
    - {position_m: [0.174, -0.174], turns: cw}
    - {position_m: [-0.174, 0.174], turns: cw}
  thrust_curve: 0.7
  torque_per_thrust_m: 0.016
  rotor_lag_s: 0.02  # 12.5 ms up, and 25 ms down
  rotor_momentum_nms: 0.00265  # Gazebo turns the propellers at a tenth of their speed
  yaw_damping_nms: 0.009
  imu_position_m: [0, 0, 0]
  range_position_m: [0, 0, 0.05]
  leg_height_m: 0.227
camera:
  calibration:
    resolution: [376, 240]
    focal_px: [235, 235]
    centre_px: [187.5, 119.5]
    position_m: [0.07, 0, 0.03]
