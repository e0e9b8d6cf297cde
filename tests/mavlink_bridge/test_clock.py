import numpy as np

from mavlink_bridge.clock import Clock
from mavlink_bridge.wire import Wire, mavlink


def test_the_offset_follows_a_drifting_board_through_jitter_without_a_step():
    wire, rng, errors_s = Wire(1, 191), np.random.default_rng(0), []
    clock = Clock(wire)
    for now_s in np.arange(1.0, 120.0, 0.051):
        clock.poll(now_s)
        (request,), (up_s, down_s) = wire.parse(wire.drain()[0]), rng.uniform(0.001, 0.007, 2)
        board_s = 500.0 + (now_s + up_s) * (1 + 40e-6)
        clock.handle(
            mavlink.MAVLink_timesync_message(round(board_s * 1e9), request.ts1), now_s + up_s + down_s
        )
        errors_s.append(clock.offset_s - 500.0 - 40e-6 * now_s)
    assert np.abs(errors_s[64:]).max() < 0.001 and np.abs(np.diff(errors_s[64:])).max() < 1e-5
    assert 0.007 < clock.round_trip_s < 0.009
