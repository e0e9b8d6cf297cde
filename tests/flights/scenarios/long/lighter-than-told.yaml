task: land
altitude_m: 6
companion: {vehicle: {mass_kg: 1.6}}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
