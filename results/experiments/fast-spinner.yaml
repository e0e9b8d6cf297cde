version: 1
description: A vehicle with so little yaw drag that it spins well past its gyro's range.
scenario:
  task: land
  realism: field
  vehicle: tests/flights/vehicles/fast-spinner.yaml
