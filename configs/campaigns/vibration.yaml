version: 1
description: A vibration sets in on a healthy vehicle. Each flight is also flown with the companion off.
flights: 200
compare: [autopilot-alone]
scenario:
  task: land
  realism: field
  duration_s: 5
  failure.motor: 0
  faults: [{kind: vibration, after_s: 2}]
  gps: always
  camera.kind: none
draws:
  aircraft:  # each shipped vehicle as it is, and those that can carry a load with one
    keys:
      - {vehicle: paper}
      - {vehicle: deadcat}
      - {vehicle: bebop2}
      - {vehicle: mueller}
      - {vehicle: h250}
      - {vehicle: iris}
      - {vehicle: gz-x500}
      - {vehicle: x500}
      - {vehicle: large}
      - {vehicle: paper, thrust_to_weight: 2.3}
      - {vehicle: deadcat, thrust_to_weight: 2.5}
      - {vehicle: bebop2, thrust_to_weight: 2.4}
      - {vehicle: mueller, thrust_to_weight: 2.2}
      - {vehicle: h250, thrust_to_weight: 2.0}
      - {vehicle: x500, thrust_to_weight: 2.0}
      - {vehicle: large, thrust_to_weight: 2.1}
      - {vehicle: x500, thrust_to_weight: 2.4}
      - {vehicle: large, thrust_to_weight: 2.6}
  faults.0.hz: {uniform: [20, 120]}
  faults.0.gyro_rad_s: {uniform: [0.1, 2]}
  faults.0.accel_mps2: {uniform: [0, 5]}
  altitude_m: {uniform: [4, 20]}
  speed_mps: {uniform: [0, 8]}
  wind.speed_mps: {uniform: [0, 5]}
  link.latency_ms: {uniform: [1, 6]}
