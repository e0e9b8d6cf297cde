# A propeller comes off at speed. The link loses packets, and then stalls.
task: land
vehicle: my-vehicle.yaml
altitude_m: 10
speed_mps: 5
gps: always
link: {loss: 0.1}
failure: {motor: 0}
faults:
  - {kind: propeller, motor: 3, after_s: 2}
  - {kind: link_stall, duration_s: 0.1, after_s: 4}
expect:
  outcome: landed
  detected_motor: 3
  drift_m: {max: 20}
