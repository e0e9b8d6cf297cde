task: land
camera: {kind: none}
gps: always
failure: {kind: partial, remaining: 0.3}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
  detected_motor: 1
