# Above the range sensor's reach.
task: land
altitude_m: 22
speed_mps: 8
wind: {speed_mps: 4}
failure: {kind: propeller, motor: 2}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
  detected_motor: 2
  touchdown_speed_mps: {max: 1.0}
