task: land
realism: field
altitude_m: 12
camera: {kind: none}
gps: always
range_sensor: false
expect: {outcome: landed}
