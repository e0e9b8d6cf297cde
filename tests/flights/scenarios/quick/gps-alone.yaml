task: hover
duration_s: 12
camera: {kind: none}
gps: always
wind: {speed_mps: 4}
expect:
  outcome: holding
  tracking_rmse_m: {max: 0.5}
  notices: navigating by GPS
