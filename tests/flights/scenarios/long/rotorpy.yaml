task: land
physics: rotorpy
camera: {kind: none}
gps: always
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
