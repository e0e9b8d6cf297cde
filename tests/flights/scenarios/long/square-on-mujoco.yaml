physics: mujoco
expect:
  outcome: landed
  parameters_restored: true
  gains_changed: false
  setpoint_errors_m: {max: 0.25}
  altitude_loss_m: {max: 0.5}
  touchdown_speed_mps: {max: 1.0}
  output_error_rms: {max: 0.02}
  transient_output_error_rms: {max: 0.02}
