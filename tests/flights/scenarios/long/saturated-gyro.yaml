task: land
vehicle: ../../vehicles/fast-spinner.yaml
altitude_m: 10
expect:
  outcome: landed
  spin_rad_s: {min: 38}
