# It gets a warning, and no takeover.
task: hover
duration_s: 6
camera: {kind: none}
gps: always
failure: {kind: partial, remaining: 0.7}
expect:
  outcome: landed
  takeover_s: null
  notices: "motor 1 is weak: land soon"
