"""The course of a flight: what the operator does, when the rotor fails, and when it is over.

Each step of the script is a generator that yields once for each step of the world.
"""

import math
from collections.abc import Callable, Collection, Iterator

from mavlink_bridge.link.wire import mavlink
from mavlink_bridge.plans.missions import route_of
from mavlink_bridge.plans.plan import Plan
from mavlink_bridge.px4.failsafes import FAILSAFE_NAMES
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.parameters import same_value
from mavlink_bridge.px4.rate_loop import LOOP_NAMES
from mavlink_bridge.px4.termination import IN_SPIN
from mavlink_bridge.px4.versions import names_of
from sitl.faults import Fault
from sitl.faults.schedule import Schedule
from sitl.hosts.ground_station import GroundStation
from sitl.scenario import OperatorAction, Scenario
from sitl.world import World
from spinhold.errors import InputError
from spinhold.geodesy import Origin
from spinhold.rotations import norm, tilt_rad
from spinhold.samples import Order

Steps = Iterator[None]
_READY_TIMEOUT_S, _ARM_TIMEOUT_S, _CLIMB_TIMEOUT_S, _FLIGHT_TIMEOUT_S = 20.0, 40.0, 120.0, 1500.0
_SETTLE_S, _REST_TIMEOUT_S = 3.0, 10.0
_BRISK_MPS = 12.0
_FLIES = mavlink.MAV_STATE_EMERGENCY  # what the companion's heartbeat says after a takeover
_TOUR_STARTS_S = 8.0  # with the companion or without, so that both flights meet the same noise
_TIPPED_RAD = math.radians(75.0)
_LAUNCH_TRIES, _LIFT_TIMEOUT_S = 3, 15.0
_ENDING_COMMANDS = mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH, mavlink.MAV_CMD_NAV_LAND
_ORDERS = {"hold": Order.HOLD, "land": Order.LAND, "return": Order.RETURN, "mission": Order.CONTINUE}
SOFT_SPEED_MPS, SOFT_TILT_RAD = 1.5, math.radians(30.0)


class Script:
    def __init__(self, world: World[Scenario]) -> None:
        self.stage = "starting"
        self.landing_ordered = False  # by the operator, by the mission itself, or at a hand-back
        self.settled = False  # after its touchdown it has come to rest, or tipped over
        self.parameters_restored: bool | None = None
        self.at_altitude_s = math.inf
        self._world, self._keys = world, world.scenario.keys
        self._actions = sorted(self._keys.operator, key=lambda action: action.after_s)
        self.schedule = Schedule(world.scenario.faults, world)
        self._failure_s = max((fault.after_s or 0.0 for fault in world.scenario.rotor_faults), default=0.0)
        self._dash_s = 0.0
        self._originals: dict[str, int | float] = {}
        plan = world.scenario.plan
        self.route = route_of(plan or Plan(()), world.home)
        self._waypoints = self.route.waypoints if plan else None

    @property
    def gains_changed(self) -> bool:
        """By all that the companion wrote in flight, and all that the board announced to the ground."""
        told = self._world.truth.written + self._world.station.announced
        return any(
            name in LOOP_NAMES and not same_value(self._originals.get(name), value) for name, value in told
        )

    def never_happened(self, faults: Collection[Fault]) -> list[str]:
        """A line for each of these faults, and for each of the operator's actions, that is still to come."""
        left = [fault for fault in self.schedule.waiting if fault in faults]
        return [f"the fault {fault.kind} {fault.when}" for fault in left] + [
            f"the operator's {action.action} after {action.after_s:g} s" for action in self._actions
        ]

    def run(self) -> Steps:
        yield from self.prepare()
        yield from self.take_off()
        yield from self.fly()
        yield from self.finish()

    def wait(self, done: Callable[[], object], timeout_s: float) -> Steps:
        deadline_s = self._world.t_s + timeout_s
        while not done() and self._world.t_s < deadline_s:
            yield

    def order(self, call: Callable[[GroundStation], object], what: str = "") -> Steps:
        """If `what` names the order, it is repeated until it is obeyed."""
        station, deadline_s = self._world.station, self._world.t_s + _ARM_TIMEOUT_S
        while True:
            station.order(call)
            yield from self.wait(lambda: not station.busy, math.inf)
            if not (what and station.refusal):
                return
            if self._world.t_s > deadline_s:
                said = station.autopilot_texts[-1][1].strip() if station.autopilot_texts else station.refusal
                raise InputError(f"the autopilot would not {what}: {said}")
            yield from self.wait(lambda: False, 1.0)

    def prepare(self) -> Steps:
        world, station = self._world, self._world.station
        yield from self.wait(lambda: station.mode, _ARM_TIMEOUT_S)
        yield from self.order(GroundStation.connect, "connect")
        station.follow_mode()
        watched = names_of(world.autopilot.version, (*FAILSAFE_NAMES, *IN_SPIN, *LOOP_NAMES))
        station.parameters.read(watched)
        yield from self.wait(lambda: not station.parameters.reading and world.t_s > _SETTLE_S, 10.0)
        self._originals = dict(station.parameters.values)
        if missing := set(watched) - set(self._originals):
            raise InputError(f"the autopilot did not tell {min(missing)}")
        if world.onboard:
            yield from self.wait(
                lambda: station.companion_state == mavlink.MAV_STATE_STANDBY, _READY_TIMEOUT_S
            )
        if self._keys.gps == "never":
            yield from self.order(
                lambda gcs: gcs.action.set_gps_global_origin(*world.home), "take its origin"
            )
        if plan := world.scenario.plan:
            yield from self.order(lambda gcs: gcs.upload(plan), "take the mission")
        if self._keys.task == "tour":
            yield from self.wait(lambda: world.t_s >= _TOUR_STARTS_S, math.inf)

    def take_off(self) -> Steps:
        world, keys = self._world, self._keys
        self.stage, height_m = "taking off", keys.altitude_m
        if self._waypoints is not None:
            height_m = float(self._waypoints[0, 3]) if len(self._waypoints) else 0.0
        yield from self._with_faults(self._launch())
        tolerance_m = 0.3 + 0.03 * height_m

        def levelled() -> bool:
            gap_m = height_m - world.height_m
            return gap_m < tolerance_m or (gap_m < 0.5 * height_m and abs(world.plant.velocity_mps[2]) < 0.05)

        yield from self._with_faults(self.wait(lambda: world.truth.contact or levelled(), _CLIMB_TIMEOUT_S))
        if keys.speed_mps and self._waypoints is None:
            course_rad = world.operator_rng.uniform(-math.pi, math.pi)
            far_m, longest_s = (400.0, 10.0) if keys.speed_mps <= _BRISK_MPS else (2000.0, 20.0)
            yield from self._go_to(
                far_m * math.cos(course_rad), far_m * math.sin(course_rad), height_m, course_rad
            )
            yield from self.wait(lambda: norm(world.plant.velocity_mps) > 0.9 * keys.speed_mps, longest_s)
        self.at_altitude_s = world.t_s

    def fly(self) -> Steps:
        world, keys, truth = self._world, self._keys, self._world.truth
        self.stage = "flying"
        if keys.uses_sticks:
            world.station.move_sticks(0.0, 0.0, 0.0, 0.0)
        station, schedule, sag = world.station, self.schedule, keys.battery_sag
        ends_s = _FLIGHT_TIMEOUT_S + keys.duration_s
        hover_s = keys.duration_s if keys.task == "hover" else math.inf
        while truth.contact is None and world.t_s < ends_s:
            elapsed_s = world.t_s - self.at_altitude_s
            schedule.poll(elapsed_s)
            if truth.failure_s and self.stage == "flying":
                self.stage = f"motor {truth.failed_motor} failed"
            if sag:
                world.sag(sag * min(1.0, elapsed_s / keys.duration_s))
            if world.onboard and station.companion_state == _FLIES:
                if truth.failure_s and world.t_s >= truth.failure_s + hover_s:
                    return
            elif truth.commands and station.mode in (Mode.LAND, Mode.RETURN):  # as the companion left it
                self.landing_ordered, self.stage = True, "landing"
            elif not self.landing_ordered and not station.busy:
                self._steer(elapsed_s)
            if self._actions and elapsed_s >= self._actions[0].after_s and not station.busy:
                self._act(self._actions.pop(0))
            yield

    def finish(self) -> Steps:
        world, station = self._world, self._world.station
        contact = world.truth.contact
        if contact is None or contact.speed_mps > SOFT_SPEED_MPS or contact.tilt_rad > SOFT_TILT_RAD:
            return
        self.stage = "on the ground"
        plant = world.plant

        def tipped() -> bool:
            return tilt_rad(plant.world_from_body) > _TIPPED_RAD

        def at_rest() -> bool:
            return norm(plant.velocity_mps) < 0.05 and norm(plant.rate_rad_s) < 0.2

        yield from self.wait(lambda: tipped() or not world.armed, 20.0)
        yield from self.wait(tipped, 0.6)
        yield from self.wait(lambda: tipped() or at_rest(), _REST_TIMEOUT_S)
        self.settled = tipped() or at_rest()
        if tipped():
            return
        for _ in range(3):  # the companion may hear of the disarming a second late
            station.parameters.values.clear()
            station.parameters.read(self._originals)
            yield from self.wait(lambda: not station.parameters.reading, 5.0)
            values = station.parameters.values
            self.parameters_restored = all(
                same_value(values.get(name), value) for name, value in self._originals.items()
            )
            yield from self.wait(lambda: self.parameters_restored, 1.0)

    def _with_faults(self, steps: Steps) -> Steps:
        for _ in steps:
            self.schedule.poll(-1.0)
            yield

    def _launch(self) -> Steps:
        """PX4 can acknowledge a start and then refuse it, as while it is still checking a new fence."""
        world, is_mission = self._world, self._waypoints is not None

        def start(gcs: GroundStation) -> None:
            gcs.action.hold()
            gcs.action.arm()
            (gcs.mission.start_mission if is_mission else gcs.action.takeoff)()

        for _ in range(_LAUNCH_TRIES):
            yield from self.order(start, "take off")
            yield from self.wait(lambda: world.truth.airborne, _LIFT_TIMEOUT_S)
            if world.truth.airborne:
                return
        said = "; ".join(text.strip() for _, text in world.station.autopilot_texts[-3:])
        raise InputError(f"the autopilot would not take off: {said or 'it gave no reason'}")

    def _steer(self, elapsed_s: float) -> None:
        """What the operator does while the autopilot flies."""
        world, keys, plan = self._world, self._keys, self._world.scenario.plan
        if self._waypoints is not None:
            over = len(self._waypoints) == 0 or world.station.reached_item >= self._waypoints.item(-1, 0)
        else:
            over = elapsed_s > keys.duration_s + self._failure_s
        if over:
            self.landing_ordered, self.stage = True, "landing"
            if not plan or plan.items[-1].command not in _ENDING_COMMANDS:
                world.station.order(lambda gcs: gcs.action.land())
        elif keys.manoeuvres and elapsed_s >= self._dash_s:
            rng = world.operator_rng
            self._dash_s = elapsed_s + rng.uniform(1.0, 4.0)
            height_m = keys.altitude_m + rng.uniform(3.0, 15.0)
            north_m, east_m = rng.uniform(-40, 40, 2)
            next(self._go_to(north_m, east_m, height_m, rng.uniform(-math.pi, math.pi)), None)

    def _go_to(self, north_m: float, east_m: float, height_m: float, heading_rad: float) -> Steps:
        home = self._world.home
        position = Origin(*home[:2]).to_global(north_m, east_m)
        return self.order(
            lambda gcs: gcs.action.goto_location(*position, home[2] + height_m, math.degrees(heading_rad))
        )

    def _act(self, action: OperatorAction) -> None:
        station = self._world.station
        if action.action in ("drill", "hand_back"):
            station.drill(action.motor if action.action == "drill" else 0)
            return
        if action.action == "sticks":
            station.move_sticks(action.forward, action.right, action.up, action.duration_s)
            return
        if action.action == "switch":
            station.set_switch(action.channel, action.high)
            return
        if action.action == "goto":
            station.go_to(*Origin(*self._world.home[:2]).to_global(action.north_m, action.east_m))
            return
        self.landing_ordered |= action.action in ("land", "return")
        if action.via != "mode" and (order := _ORDERS.get(action.action)):
            if action.via == "direct":
                station.order_directly(order)
            else:
                station.order_as_qgc(order, self._world.home[2] + self._world.height_m)
            return
        calls: dict[str, Callable[[GroundStation], object]] = {
            "hold": lambda gcs: gcs.action.hold(),
            "land": lambda gcs: gcs.action.land(),
            "return": lambda gcs: gcs.action.return_to_launch(),
            "mission": lambda gcs: gcs.mission.start_mission(),
            "kill": lambda gcs: gcs.action.kill(),
        }
        station.order(calls[action.action])
