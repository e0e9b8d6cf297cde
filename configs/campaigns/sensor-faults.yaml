version: 1
description: One sensor lies or stops while the vehicle spins. It holds, and is then told to land. The default has no such fault.
flights: 20
compare: [gps-jump, baro-drift, stepped-stamps, camera-stop]
scenario:
  task: hover
  duration_s: 90
  operator: [{after_s: 21, action: land}]
  realism: field
  camera.kind: frames
  gps: always
draws:
  # The others have too little thrust to hold until the fault comes.
  vehicle: {choice: [paper, deadcat, mueller, h250, x500, large]}
  failure.motor: {choice: [1, 2, 3, 4]}
  altitude_m: {uniform: [8, 13]}
  wind.speed_mps: {uniform: [0, 5]}
variants:
  gps-jump:
    faults: [{kind: gps_jump, after_s: 16, north_m: 9, east_m: 12}]
  baro-drift:
    faults: [{kind: baro_drift, after_s: 1, metres: 10}]
  stepped-stamps:
    camera.stamp_step_ms: 4
    gps: until_failure
  camera-stop:
    altitude_m: 15
    gps: until_failure
    faults: [{kind: camera_stop, after_s: 13, duration_s: 3}]
