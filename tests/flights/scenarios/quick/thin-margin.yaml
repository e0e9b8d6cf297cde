task: land
vehicle: iris
altitude_m: 25
camera: {kind: none}
gps: always
expect: {outcome: landed}
