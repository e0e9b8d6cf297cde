import numpy as np

from mavlink_bridge.link.clock import Clock
from mavlink_bridge.link.wire import Wire, mavlink

TIMES_S = np.arange(1.0, 120.0, 0.051)


def offsets_s(board_s, spinning_from_s, backlog_s=lambda now_s: 0.0):
    wire, rng, found_s = Wire(1, 191), np.random.default_rng(0), []
    clock = Clock(wire)
    for now_s in TIMES_S:
        clock.poll(now_s)
        (request,), (up_s, down_s) = wire.parse(wire.drain()[0]), rng.uniform(0.001, 0.007, 2)
        reply = mavlink.MAVLink_timesync_message(round(board_s(now_s + up_s) * 1e9), request.ts1)
        clock.handle(reply, now_s + up_s + down_s + backlog_s(now_s), spinning=now_s > spinning_from_s)
        found_s.append(clock.offset_s)
    return np.array(found_s), clock


def test_in_the_spin_the_offset_follows_a_drifting_board_through_jitter_without_a_step():
    found_s, clock = offsets_s(lambda t_s: 500.0 + t_s * (1 + 40e-6), spinning_from_s=4.0)
    errors_s = (found_s - 500.0 - 40e-6 * TIMES_S)[64:]
    assert np.abs(errors_s).max() < 0.001 and np.abs(np.diff(errors_s)).max() < 1e-5
    assert 0.007 < clock.round_trip_s < 0.009


def test_in_the_spin_a_backlog_on_the_link_hardly_moves_the_offset():
    found_s, _ = offsets_s(lambda t_s: 500.0 + t_s, 10.0, lambda now_s: 0.1 * (20.0 < now_s < 25.0))
    assert np.abs(found_s[64:] - 500.0).max() < 0.002 and np.abs(np.diff(found_s[200:])).max() < 1.1e-5


def test_before_the_spin_a_changed_offset_is_taken_up_whole():
    found_s, _ = offsets_s(lambda t_s: 500.0 + t_s + 0.015 * (t_s > 20.0), spinning_from_s=25.0)
    assert np.abs(found_s[TIMES_S > 24.0] - 500.015).max() < 0.001
