task: land
realism: field
altitude_m: 6
camera: {error_deg: 3}
expect:
  outcome: landed
  camera_error_deg: {max: 0.5}
