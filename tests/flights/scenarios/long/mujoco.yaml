task: land
physics: mujoco
camera: {kind: none}
gps: always
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
