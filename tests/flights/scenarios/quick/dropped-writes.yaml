task: land
altitude_m: 6
camera: {kind: none}
gps: always
link: {drop_parameter_writes: true}
companion: {drill: {enabled: true}}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
  detected_motor: 1
