# An example for a TX2. docs/configuration.md describes every key.
version: 1
vehicle: vehicle.yaml  # beside this file; enter your own vehicle's numbers there
protection:
  mode: watch  # it only says what it would do; with `act` it takes over. See docs/watch.md.
link:
  url: serial:/dev/ttyTHS2:921600
  system_id: 1
camera:
  kind: frames
  source: /dev/video0
  calibration: camchain-imucam.yaml#cam0,flu  # from Kalibr, recorded through MAVROS
guidance:
  policy: land
log:
  folder: /var/lib/spinhold/logs
backup_file: /var/lib/spinhold/pass-through-originals.json
