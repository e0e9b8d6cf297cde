"""A takeover that is not needed does not happen, and one that is no longer needed is taken back."""

import pytest

from companion.results import Phase
from companion.supervision.detector import FailureDetector, Finding
from mavlink_bridge.px4.modes import Mode
from tests.flights.flying import aloft, finish, flown, phase, said, wait

HEALTHY = "task=land altitude_m=10 camera.kind=none gps=always realism=field failure.motor=0 duration_s=4"
X500 = f"{HEALTHY} vehicle=x500"
BACK = "handed back to the autopilot"


def desync(after_s=1.0, duration_s=0.2):
    return {"kind": "desync", "motor": 2, "after_s": after_s, "duration_s": duration_s}


def fly_for(flight, seconds):
    """The autopilot's own modes meanwhile, each once in a row. The ground may miss a brief Offboard."""
    end_s, modes = flight.world.t_s + seconds, [flight.world.station.mode]
    for _ in flight.script.fly():
        flight.world.step()
        if flight.world.station.mode not in (modes[-1], Mode.OFFBOARD):
            modes.append(flight.world.station.mode)
        if flight.world.t_s > end_s:
            break
    return modes


@pytest.mark.parametrize("vehicle", ["x500", "gz-x500"])
def test_a_rotor_that_comes_back_is_handed_back_even_where_three_could_not_hover(autopilot, vehicle):
    words = f"{HEALTHY} vehicle={vehicle} companion.protection.after_recovery=hold"
    summary = flown(words, autopilot, faults=[desync(duration_s=0.15)])
    assert summary.outcome == "landed" and {"motor 2 works again", BACK} <= set(said(summary))
    assert summary.takeover_s < summary.handed_back_s < summary.faults[0]["ended_s"] + 2.0
    assert summary.altitude_loss_m < 3.0 and summary.parameters_restored


@pytest.mark.parametrize(
    ("after_recovery", "mode"),
    [("return", Mode.RETURN), ("continue", Mode.MISSION), ("hold", Mode.HOLD), ("land", Mode.LAND)],
)
def test_the_configuration_says_what_follows_a_recovery(autopilot, after_recovery, mode):
    words = f"{X500} task=tour duration_s=60 speed_mps=5 companion.protection.after_recovery={after_recovery}"
    with aloft(words, autopilot, faults=[desync()]) as flight:
        modes = fly_for(flight, 5.0)
        assert BACK in said(flight.conclude())
    assert modes[:2] == list(dict.fromkeys([Mode.MISSION, mode]))


def test_after_a_false_alarm_the_mission_goes_on_and_the_rotor_keeps_its_good_name(autopilot, patch_step):
    update, alarms_s = FailureDetector.judge, []

    def cry_wolf(detector, imu, flying, spinning=False):
        finding = update(detector, imu, flying, spinning)
        return Finding(3, 1.0, True) if alarms_s and flying and alarms_s.pop() else finding

    with aloft(f"{X500} task=tour duration_s=60 speed_mps=5", autopilot) as flight:
        patch_step(FailureDetector, "judge", cry_wolf)
        for _ in range(2):
            wait(flight, 1.0)
            alarms_s.append(True)
            assert fly_for(flight, 3.0) == [Mode.MISSION] == [flight.world.station.mode]
        summary = flight.conclude()
    assert said(summary).count("false alarm: motor 3 works") == said(summary).count(BACK) == 2


def test_a_rotor_that_comes_back_in_the_full_spin_is_found_too(autopilot):
    words = f"{HEALTHY} vehicle=h250 altitude_m=20 companion.protection.after_recovery=land"
    summary = flown(words, autopilot, faults=[desync(duration_s=2.5)])
    assert summary.outcome == "landed" and summary.handed_back_s < summary.faults[0]["ended_s"] + 6.0
    assert summary.parameters_restored


def test_a_rotor_that_fails_twice_is_not_handed_back_again(autopilot):
    words = f"{X500} duration_s=10 companion.protection.after_recovery=hold"
    orders = [{"after_s": 8.0, "action": "hand_back"}]
    with aloft(words, autopilot, faults=[desync(), desync(after_s=6.0)], operator=orders) as flight:
        summary = finish(flight)
        assert Phase.LANDED in {decision.phase for decision in flight.record.decisions}
    assert summary.outcome == "landed" and said(summary).count(BACK) == 1
    assert said(summary).count("motor 2 failed again: no hand-back") == 2, "unasked, and to the order"


def test_a_rotor_that_dies_while_it_is_being_handed_back_is_flown_without():
    with aloft(f"{HEALTHY} vehicle=h250", faults=[desync()]) as flight:
        for _ in flight.script.fly():
            flight.world.step()
            if phase(flight) is Phase.HANDING_BACK:
                break
        flight.world.power_motor(2, 0.0)
        summary = finish(flight)
    assert summary.outcome == "landed" and said(summary).count("motor 2 failed again: no hand-back") == 1
    assert summary.spin_rad_s > 10.0


def test_a_weak_rotor_is_named_and_left_to_the_autopilot_while_that_can_fly(autopilot):
    words = f"{HEALTHY} vehicle=gz-x500 altitude_m=6 failure.motor=1 failure.kind=partial"
    summary = flown(words, autopilot, seed=15)
    assert summary.outcome == "landed" and "motor 1 is weak: land soon" in said(summary)
    # On PX4 this vehicle slowly sinks at full power, and may be taken over once that is fast.
    assert summary.takeover_s is None or (autopilot == "px4" and summary.takeover_s > summary.failure_s + 5.0)


def test_a_weak_rotor_that_the_autopilot_sinks_with_lands_level_on_all_four(autopilot):
    words = f"{X500} thrust_to_weight=2.1 failure.motor=1 failure.kind=partial failure.remaining=0.48"
    assert flown(f"{words} companion_on=false", autopilot).outcome == "crashed"
    summary = flown(words, autopilot)
    assert (summary.outcome, summary.handed_back_s) == ("landed", None) and summary.spin_rad_s < 12.0


@pytest.mark.parametrize("seed", [501, 502])
def test_a_rotor_that_is_first_taken_for_dead_steers_again_before_the_vehicle_tumbles(seed):
    words = f"{X500} thrust_to_weight=2.1 failure.motor=1 failure.kind=partial failure.remaining=0.48"
    summary = flown(words, seed=seed)
    assert summary.takeover_s < summary.failure_s + 0.1
    assert summary.outcome == "landed" and summary.max_tilt_deg < 45.0


@pytest.mark.parametrize(("hz", "gyro_rad_s"), [(30, 0.25), (60, 1.0)])
def test_a_vibration_that_sets_in_is_no_failure(hz, gyro_rad_s):
    tone = {"kind": "vibration", "hz": hz, "gyro_rad_s": gyro_rad_s, "after_s": 0.5}
    summary = flown(f"{HEALTHY} vehicle=iris altitude_m=4", seed=506, faults=[tone])
    assert summary.detected_motor is None


@pytest.mark.parametrize("error", [0.7, 1.3])
def test_knocks_from_above_are_no_failure_even_with_a_file_that_is_far_off(error):
    knocks = [
        {
            "kind": "knock",
            "motor": 1 + n % 4,
            "rate_rad_s": 2.0 + n % 4,
            "angle_deg": 20 * (n % 3 - 1),
            "after_s": 2.0 * n,
        }
        for n in range(8)
    ]
    told = {"mass_kg": 2.0 * error, "inertia_kg_m2": [0.0217 / error, 0.0213 / error, 0.0394 / error]}
    words = f"{X500} realism=lab duration_s=16"
    summary = flown(words, faults=knocks, **{"companion.vehicle": told})
    assert (summary.outcome, summary.detected_motor) == ("completed", None)
    assert not any("weak" in line for line in said(summary))
