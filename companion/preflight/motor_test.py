"""`spinhold check --bench`: drives each motor through PX4, as a takeover would, and measures it."""

import math
import statistics
from contextlib import closing

import numpy as np

from companion.config import CompanionConfig
from companion.preflight.checks import Caution, Findings
from companion.preflight.session import Session
from mavlink_bridge.board import MAX_ROUND_TRIP_S, Board, BoardSample
from mavlink_bridge.px4.rate_loop import MotorCommand, warm_up
from mavlink_bridge.px4.requirements import Problem
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.samples import ImuSample, MotorOutputs
from spinhold.thrust_curve import thrust_of_output

_LOW, _HIGH = 0.15, 0.3  # of the full signal. PX4's default airmode raises no motor far above idle ones.
_ARM_S, _SPOOL_UP_S, _STEP_S, _DISARM_S = 5.0, 2.0, 0.7, 3.0  # PX4 disarms 10 s after arming
_SETTLES_S = 0.15  # after a step, before its outputs count
_MAX_ERROR, _USUAL_GAP_S = 0.02, 0.02
_MOVED_RAD_S = 1.0


def check_motors(config: CompanionConfig) -> Findings:
    """The caller must have made sure that the propellers are off. Whatever happens, it ends disarmed."""
    warm_up()
    try:
        with closing(Session(config)) as session:
            session.connect()
            board = session.board
            session.wait(lambda: board.streams.settled and not board.problems, 6.0)
            if board.status.armed:
                yield Problem("the vehicle is armed already", "Disarm it first.")
            elif board.problems:
                yield from board.problems
            else:
                yield from _judge(_drive(session), config)
    except InputError as error:
        yield Problem(str(error), "Mend that, and run the test again.")


class _Driver:
    """Answers each IMU sample with the present outputs, and notes what the board tells of its motors."""

    def __init__(self, board: Board) -> None:
        self.outputs = np.full(4, _LOW)
        self.moved = False
        self.steps_s: list[float] = []  # when each step's first command left
        self.heard: list[tuple[float, Array, Array]] = []  # the time, what was asked, and what came
        self.arrivals_s: list[float] = []
        self._board, self._sent = board, self.outputs

    def hear(self, sample: BoardSample, now_s: float) -> None:
        if isinstance(sample, MotorOutputs) and self.steps_s:
            self.heard.append((now_s, self._sent, sample.outputs))
        elif isinstance(sample, ImuSample):
            self.moved |= bool(np.abs(sample.gyro_rad_s).max() > _MOVED_RAD_S)
            if self._sent is not self.outputs:
                self._sent = self.outputs
                self.steps_s.append(now_s)
            self.arrivals_s.append(now_s)
            delay_s = self._board.status.command_delay_s
            self._board.command(MotorCommand(self.outputs, sample, sample.gyro_rad_s, delay_s), now_s)


def _drive(session: Session) -> _Driver:
    board, driver = session.board, _Driver(session.board)

    def hold(seconds: float) -> None:
        if session.wait(lambda: driver.moved or not board.status.armed, seconds, driver.hear):
            raise InputError("the vehicle moved, so the test stopped" if driver.moved else "PX4 disarmed")

    try:
        if not session.wait(
            lambda: board.status.armed, _ARM_S, lambda _, now_s: board.arm_in_offboard(now_s)
        ):
            raise InputError("PX4 would not arm; QGroundControl shows its reason")
        hold(_SPOOL_UP_S)
        for motor in range(4):
            for output in (_HIGH, _LOW):
                driver.outputs = np.where(np.arange(4) == motor, output, _LOW)
                hold(_STEP_S)
    finally:
        session.wait(lambda: False, 0.3, lambda _, now_s: board.disarm(now_s))  # an arming may be on its way
        if not session.wait(lambda: not board.status.armed, _DISARM_S, lambda _, now_s: board.disarm(now_s)):
            raise InputError("THE BOARD MAY STILL BE ARMED: use the kill switch")
        board.leave_offboard()
        session.wait(lambda: False, 0.1)
    return driver


def _judge(driver: _Driver, config: CompanionConfig) -> Findings:
    delays_s, squares, curve = [], [], config.vehicle.thrust_curve
    for motor in range(4):
        start_s, end_s = driver.steps_s[2 * motor : 2 * motor + 2]
        during = [row for row in driver.heard if start_s <= row[0] < end_s]
        risen_s = next((t_s for t_s, _, got in during if got[motor] > 0.5 * (_LOW + _HIGH)), None)
        if risen_s is None:
            yield Problem(
                f"motor {motor + 1} did not follow", "Check its output in QGroundControl's Actuators."
            )
            continue
        errors = [
            thrust_of_output(got, curve) - thrust_of_output(asked, curve)
            for t_s, asked, got in during
            if t_s > start_s + _SETTLES_S
        ]
        delays_s.append(risen_s - start_s)
        squares.append(float(np.mean(np.square(errors))))
        yield f"motor {motor + 1}: delay {delays_s[-1] * 1e3:.1f} ms, output error {squares[-1] ** 0.5:.4f}"
    if not delays_s:
        return
    delay_s, error = statistics.median(delays_s), math.sqrt(statistics.mean(squares))
    gap_s = float(np.diff(driver.arrivals_s).max())
    yield f"delay from a command to the report of its output: {delay_s * 1e3:.1f} ms"
    yield f"output error: {error:.4f} RMS of full thrust"
    yield f"longest gap between IMU samples: {gap_s * 1e3:.1f} ms"
    if delay_s > MAX_ROUND_TRIP_S:
        yield Problem(
            "commands take too long", f"Wire the board directly: {MAX_ROUND_TRIP_S * 1e3:.0f} ms is the most."
        )
    if error > _MAX_ERROR:
        yield Problem(
            "outputs do not follow commands", "Check the motors' output limits, and hold the vehicle still."
        )
    if gap_s > _USUAL_GAP_S:
        yield Caution(
            Problem("the link paused", "A gap in the recovery costs height: see the link in docs/px4.md.")
        )
