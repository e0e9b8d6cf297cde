version: 1
vehicle: vehicle.yaml
link:
  url: udpin:14540
  system_id: 1
  operator_ids: [255]
  signing_key_file: null
  autopilot_signs: false
  imu_delay_s: 0.004
  send_odometry: false
camera: {kind: frames, source: /dev/video0, calibration: camera.yaml}
vision: {solver: compiled, max_features: 80}
estimation: {filter: corrected, tilt_p: 0.05, tilt_i: 0.02}
control: {law: spinhold, spin_share: 0.6}
detection: {takeover_loss: 0.5, min_height_m: 0.5, hold_back_s: 0.0}
guidance:
  policy: rally
  setpoints_m:
  - [0.0, 0.0, 0.0]
  setpoint_s: 5.0
  cruise_mps: 3.0
  descent_mps: 2.0
  touchdown_mps: 0.5
  battery_reserve: 0.15
drill: {enabled: true, duration_s: 10.0, min_height_m: 2.5}
log: {folder: logs, max_file_mb: 2000, max_folder_mb: 8000, images: all}
backup_file: originals.json
