# A hover on three rotors at 10 lux, on the event camera.
version: 1
task: hover
duration_s: 15
light_lux: 10
camera: {kind: events}
