# The governor must keep the spin inside the gyro's range.
task: hover
duration_s: 15
camera: {kind: none}
gps: always
companion: {vehicle: {yaw_damping_nms: 0.0055}}
expect:
  outcome: holding
  spin_rad_s: {max: 27.9}
