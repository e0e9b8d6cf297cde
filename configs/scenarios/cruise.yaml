# A propeller comes off at speed, in wind, above the range sensor's reach.
version: 1
task: land
altitude_m: 25
speed_mps: 8
wind: {speed_mps: 5}
failure: {kind: propeller}
