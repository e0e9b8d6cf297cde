"""All that the built-in board computes for one IMU sample, in one compiled call."""

from sitl.autopilots.builtin.estimator import predict
from sitl.autopilots.builtin.inner_loops import follow_rates
from sitl.autopilots.builtin.outer_loops import steer
from sitl.autopilots.builtin.streams import pack_fast_streams, remember
from spinhold.compiled import kernel
from spinhold.rotations import Array


@kernel
def tick(
    estimates: Array,
    outer_loops: Array,
    inner_loops: Array,
    streams: Array,
    slots: Array,
    gyro_rad_s: Array,
    accel_mps2: Array,
    outputs: Array,
    armed: bool,
    flying: bool,
    steering: bool,
    sequence: int,
) -> tuple[int, int]:
    """Fills in `outputs`, and returns where the two fast streams' frames end in `slots`; 0 for none.

    Unless it is `steering`, the rate setpoint is the one that Offboard left. A negative `sequence` stands for
    a stalled link: a stream sends only its newest sample, so those of a stall are never seen.
    """
    estimate, inner = estimates[0], inner_loops[0]
    t_s = estimate.steps * estimate.step_s
    predict(estimate, gyro_rad_s, accel_mps2, flying)
    if steering:
        steer(outer_loops[0], estimate.state, estimate.step_s, inner.setpoint)
    follow_rates(inner, gyro_rad_s, flying, outputs)
    remember(streams[0], gyro_rad_s, accel_mps2)
    return (0, 0) if sequence < 0 else pack_fast_streams(streams[0], slots, sequence, t_s, outputs, armed)
