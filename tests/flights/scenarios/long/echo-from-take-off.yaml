# The range sensor sees a leg for the whole flight. The barometer and the IMU must overrule it.
task: land
realism: field
altitude_m: 20
faults: [{kind: range_echo, range_m: 0.4, from_takeoff: true}]
expect: {outcome: landed}
