task: hover
failure: {motor: 2}
duration_s: 12
link: {latency_ms: 15}
expect:
  detected_motor: 2
  outcome: holding
  tracking_rmse_m: {max: 0.15}
  tilt_error_rms_deg: {max: 2.0}
  spin_rad_s: {min: 19, max: 23}
