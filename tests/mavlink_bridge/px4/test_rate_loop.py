import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mavlink_bridge.px4.allocator import allocate
from mavlink_bridge.px4.gyro_filters import FILTER_NAMES, RATE, SLOPE, GyroFilters, advance, settle
from mavlink_bridge.px4.mixer import mixing_matrix
from mavlink_bridge.px4.rate_loop import LOOP_NAMES, MotorCommand, RateLoop
from sitl.scenario import load_scenario
from sitl.world.boot import boot_parameters
from spinhold.samples import ImuSample, MotorOutputs

MIX = mixing_matrix(
    boot_parameters(load_scenario(None, {"vehicle": "deadcat"})) | {f"CA_ROTOR{n}_CT": 6.5 for n in range(4)}
)


def gain_at(hz, **values):
    filters, memory = GyroFilters.of(dict.fromkeys(FILTER_NAMES, 0.0) | values, 0.001), np.zeros((3, 9))
    rates = []
    for n in range(2000):
        advance(filters, memory, np.full(3, np.sin(2 * np.pi * hz * n * 0.001)), 0.001)
        rates.append(memory[0, RATE])
    return np.sqrt(2 * np.mean(np.square(rates[1000:])))


def test_the_filters_have_their_stated_corners():
    assert gain_at(40, IMU_GYRO_CUTOFF=40.0) == pytest.approx(0.5**0.5, abs=0.002)
    notch = {"IMU_GYRO_NF1_FRQ": 70.0, "IMU_GYRO_NF1_BW": 20.0}
    assert gain_at(70, **notch) < 0.001 and gain_at(5, **notch) == pytest.approx(1.0, abs=0.002)


def test_a_ramp_comes_out_late_by_the_low_passes_delay_and_with_its_own_slope():
    values = dict.fromkeys(FILTER_NAMES, 0.0) | {"IMU_GYRO_CUTOFF": 40.0, "IMU_DGYRO_CUTOFF": 30.0}
    filters, memory = GyroFilters.of(values, 0.001), np.zeros((3, 9))
    settle(filters, memory, np.full(3, 2.0))
    advance(filters, memory, np.full(3, 22.0), 0.2)
    assert memory[0, RATE] == pytest.approx(22.0 - 100 * 2**0.5 / (2 * np.pi * 40), abs=0.005)
    assert memory[0, SLOPE] == pytest.approx(100.0)


@given(
    idle=st.integers(0, 3),
    opposite=st.floats(0.0, 0.3),
    pair=st.tuples(st.floats(0.35, 0.8), st.floats(0.35, 0.8)),
    airmode=st.integers(0, 1),
    excess=st.floats(0.0, 5.0),
)
def test_too_much_yaw_toward_the_idle_motor_changes_no_output(idle, opposite, pair, airmode, excess):
    thrusts = np.zeros(4)
    thrusts[idle ^ 1], thrusts[idle ^ 2], thrusts[idle ^ 3] = opposite, *pair
    wrench = np.linalg.solve(MIX, thrusts)
    wrench[2] -= np.sign(MIX[idle, 2]) * excess

    assert allocate(MIX, airmode, wrench) == pytest.approx(thrusts, abs=1e-9)


def test_while_the_link_may_stall_the_idle_motor_is_let_go_softly():
    def yaw_jump(may_stall):
        values = boot_parameters(load_scenario(None, {})) | {f"CA_ROTOR{n}_CT": 6.5 for n in range(4)}
        loop = RateLoop(
            dict.fromkeys(LOOP_NAMES, 1.0)
            | dict.fromkeys(FILTER_NAMES, 0.0)
            | values
            | {"MC_AIRMODE": 0, "MC_YAW_TQ_CUTOFF": 2.0}
        )
        still, outputs, yaws = np.zeros(3), np.array([0.0, 0.2, 0.6, 0.6]), []
        for n in range(101):
            command = MotorCommand(outputs, ImuSample(0.004 * n, still, still), still, 0.012, int(n < 100))
            yaws.append(loop.setpoint(command, may_stall)[2])
        return abs(yaws[-1] - yaws[-2])

    assert yaw_jump(True) < 0.25 * yaw_jump(False)


@pytest.mark.parametrize(("reported", "held"), [((0.3, 0.0, 0.6, 1.0), True), ((0.3, 0.0, 0.6, 0.9), False)])
def test_while_the_motors_are_at_both_ends_the_copy_stops_integrating_as_px4_does(reported, held):
    values = boot_parameters(load_scenario(None, {"vehicle": "x500"}))
    gains = {f"MC_{axis}RATE_{term}": 0.2 for axis in ("ROLL", "PITCH", "YAW") for term in "PI"}
    gains |= {f"MC_{axis}RATE_K": 1.0 for axis in ("ROLL", "PITCH", "YAW")}
    gains |= {f"MC_{axis}R_INT_LIM": 0.3 for axis in "RPY"} | {f"CA_ROTOR{n}_CT": 6.5 for n in range(4)}
    loop, still = RateLoop(dict.fromkeys(LOOP_NAMES, 0.0) | values | gains), np.zeros(3)
    loop.correct(MotorOutputs(0.0, np.array(reported)), True)
    first, *_, last = (
        loop.setpoint(MotorCommand(np.array(reported), ImuSample(0.004 * n, still, still), still, 0.0))
        for n in range(20)
    )
    assert (first[0] == last[0]) == held and first[1] != last[1]  # motors 2 and 4 differ in roll
