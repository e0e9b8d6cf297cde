# The operator idles motor 2 of a healthy vehicle, which is handed back 10 s later.
version: 1
task: hover
altitude_m: 5
duration_s: 25
failure: {motor: 0}
operator:
  - {after_s: 4, action: drill, motor: 2}
companion:
  drill: {enabled: true}
