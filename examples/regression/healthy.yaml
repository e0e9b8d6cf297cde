# Hard flying with nothing wrong must never bring a takeover.
task: hover
duration_s: 15
altitude_m: 8
manoeuvres: true
camera: {kind: none}
failure: {motor: 0}
px4_params: {IMU_GYRO_CUTOFF: 60}
expect:
  outcome: completed
  takeover_s: null
