task: land
altitude_m: 6
camera: {kind: none}
gps: always
link: {strangers: true}
companion: {drill: {enabled: true}}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
  detected_motor: 1
