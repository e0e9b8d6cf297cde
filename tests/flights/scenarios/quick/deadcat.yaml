task: hover
failure: {motor: 2}
duration_s: 12
vehicle: deadcat
expect:
  detected_motor: 2
  outcome: holding
  tracking_rmse_m: {max: 0.15}
  tilt_error_rms_deg: {max: 2.0}
