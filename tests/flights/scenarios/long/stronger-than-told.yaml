task: land
altitude_m: 6
vehicle: h250
companion: {vehicle: {max_thrust_n: 5.3}}
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
