task: land
altitude_m: 8
camera: {kind: none}
gps: always
faults:
  - {kind: link_stall, after_s: 3.3, duration_s: 0.1}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
