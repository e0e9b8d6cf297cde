# A motor stops in a hover, and the vehicle lands.
task: land
altitude_m: 5
expect:
  outcome: landed
  detected_motor: 1
  touchdown_speed_mps: {max: 1.0}
  gains_changed: false
