"""Arming, flight modes and the flying of a mission."""

import math

from mavlink_bridge.link.wire import mavlink
from mavlink_bridge.plans.missions import MISSION, cruise_speeds_mps, make_route
from mavlink_bridge.plans.plan import MissionItem
from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.modes import Mode, custom_mode
from mavlink_bridge.px4.termination import OFFBOARD_LOSS, TERMINATE
from sitl.autopilots.builtin.estimator import Estimator
from sitl.autopilots.builtin.outer_loops import OuterLoops
from sitl.autopilots.builtin.tilt_trigger import TiltTrigger
from spinhold.rotations import Array, vector

_FORCE = 21196
_SPOOL_UP_S = 1.0
_ACCEPT_M, _ACCEPT_HEIGHT_M = 2.0, 0.8
_SLOW_BELOW_M = 5.0
_DONE, _REFUSED = mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_TEMPORARILY_REJECTED


class Commander:
    def __init__(
        self, values: Values, estimator: Estimator, lists: list[list[MissionItem]], setpoint: Array
    ) -> None:
        """`setpoint` is the rate loop's. The board keeps `t_s` up to date."""
        self.armed = self.flying = False
        self.steering = False  # the outer loops fly it
        self.t_s = 0.0
        self.mode: int = Mode.HOLD
        self.mission_index = 0
        self.reached: list[int] = []  # mission items, for the board to announce
        self._values, self._estimator, self._lists = values, estimator, lists
        self.loops = OuterLoops(values)
        self._reviewed_s = self._armed_s = 0.0
        self.offboard_s = -math.inf  # when the last setpoint came
        self._setpoint = setpoint
        self._targets: list[tuple[int, Array]] = []  # each with its mission index, or -1
        self._then = Mode.HOLD  # after the last target
        self._heading_rad = self._takeoff_m = math.nan
        self._still_s, self._trigger = 0.0, TiltTrigger(values)

    @property
    def target_m(self) -> Array | None:
        return self._targets[0][1] if self._targets and self.mode != Mode.OFFBOARD else None

    def offboard_setpoint(self, setpoint: tuple[float, float, float, float]) -> None:
        self.offboard_s = self.t_s
        if self.mode == Mode.OFFBOARD:
            self._setpoint[:] = setpoint

    def command(self, command: int, params: tuple[float, ...]) -> int:
        """`params` has latitude and longitude in degrees. Returns a MAV_RESULT."""
        origin = self._estimator.origin
        match command:
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
                return self._arm() if params[0] else self._disarm(params[1] == _FORCE)
            case mavlink.MAV_CMD_DO_SET_MODE if math.isfinite(params[1] + params[2]):
                return self.set_mode(custom_mode(int(params[1]), int(params[2])))
            case mavlink.MAV_CMD_DO_FLIGHTTERMINATION if params[0] > 0.5 and self.armed:
                return self._terminate()
            case mavlink.MAV_CMD_NAV_TAKEOFF:
                height_m = params[6] - self._estimator.origin_altitude_m
                self._takeoff_m = height_m if height_m > 0.0 else math.nan
                return self.set_mode(Mode.TAKEOFF)
            case mavlink.MAV_CMD_NAV_LAND:
                return self.set_mode(Mode.LAND)
            case mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                return self.set_mode(Mode.RETURN)
            case mavlink.MAV_CMD_MISSION_START:
                return self.set_mode(Mode.MISSION)
            case mavlink.MAV_CMD_DO_SET_MISSION_CURRENT if 0 <= params[0] < len(self._lists[MISSION]):
                return self.go_on_from(int(params[0]))
            case mavlink.MAV_CMD_DO_REPOSITION if origin and math.isfinite(params[4] + params[5]):
                if self.set_mode(Mode.HOLD) == _REFUSED:
                    return _REFUSED
                z_m = self._estimator.origin_altitude_m - params[6]
                z_m = z_m if math.isfinite(z_m) else self._estimator.position_m[2]
                self._targets = [(-1, vector(*origin.to_local(params[4], params[5]), z_m))]
                self._heading_rad = params[3]
                self._aim()
                return _DONE
            case mavlink.MAV_CMD_DO_REPOSITION:  # a pause
                return self.set_mode(Mode.HOLD)
        return mavlink.MAV_RESULT_UNSUPPORTED

    def go_on_from(self, mission_index: int) -> int:
        self.mission_index = mission_index
        return self.set_mode(Mode.MISSION) if self.mode == Mode.MISSION else _DONE

    def set_mode(self, mode: int) -> int:
        if Mode.TERMINATION in (mode, self.mode):
            return _REFUSED
        here_m = self._estimator.position_m.copy()
        targets, then = [(-1, here_m)], Mode.HOLD
        if mode == Mode.OFFBOARD:
            if self.t_s - self.offboard_s > self._values["COM_OF_LOSS_T"]:
                return _REFUSED
        elif mode not in tuple(Mode) or (mode != Mode.LAND and not self._estimator.has_position):
            return _REFUSED
        elif mode == Mode.TAKEOFF:
            height_m = self._values["MIS_TAKEOFF_ALT"] if math.isnan(self._takeoff_m) else self._takeoff_m
            targets = [(-1, vector(here_m[0], here_m[1], -height_m))]
        elif mode == Mode.RETURN:
            targets, then = [(-1, here_m * (0, 0, 1))], Mode.LAND
        elif mode == Mode.MISSION:
            targets, then = self._mission_targets(here_m)
            if not targets:
                return _REFUSED
        if self.mode == Mode.OFFBOARD or not self.flying:
            self.loops.reset(self._estimator.state)
        self.mode, self._targets, self._then = mode, targets, then
        self._begin_leg()
        self._aim()
        return _DONE

    def review(self) -> None:
        """Call at about 50 Hz."""
        t_s, dt_s, self._reviewed_s = self.t_s, self.t_s - self._reviewed_s, self.t_s
        if self.mode == Mode.OFFBOARD and t_s - self.offboard_s > self._values["COM_OF_LOSS_T"]:
            self._terminate() if self._values[OFFBOARD_LOSS] == TERMINATE else self.set_mode(Mode.LAND)
        if (
            self.mode != Mode.OFFBOARD
            and self._trigger.trips(t_s, self._estimator.world_from_body)
            and self.flying
        ):
            self._terminate()
        if not self.armed or t_s - self._armed_s < _SPOOL_UP_S:
            return
        self.flying = self.flying or self.mode in (Mode.TAKEOFF, Mode.MISSION, Mode.OFFBOARD)
        if self.flying and self.mode in (Mode.MISSION, Mode.RETURN, Mode.TAKEOFF):
            self._advance(self._estimator.position_m.tolist())
        self._aim()
        settled = (
            self.mode == Mode.LAND
            and self.flying
            and abs(self._estimator.velocity_mps[2]) < 0.3
            and self._setpoint[3] < 0.5 * self._values["MPC_THR_HOVER"]
        )
        self._still_s = self._still_s + dt_s if settled else 0.0
        if self._still_s > 0.5:
            self._disarm(forced=True)

    def _aim(self) -> None:
        self.steering, sink_mps = self.flying and self.mode != Mode.OFFBOARD, 0.0
        if self.mode == Mode.LAND:
            height_m = min(-self._estimator.position_m.item(2), self._estimator.range_m or math.inf)
            sink_mps = 0.7 if height_m < _SLOW_BELOW_M else 1.5
        if self.steering:
            self.loops.aim(self._targets[0][1], self._heading_rad, sink_mps)

    def _begin_leg(self) -> None:
        """In a mission it faces the target, and keeps to the plan's speed, as PX4 does."""
        (index, target_m), cruise_mps = self._targets[0], self._values["MPC_XY_CRUISE"]
        passed = self._lists[MISSION][: index + 1]
        if passed and (asked_mps := cruise_speeds_mps(passed, 0.0)[-1]):
            cruise_mps = min(asked_mps, self._values["MPC_XY_VEL_MAX"])
        self.loops.record["cruise_mps"] = cruise_mps
        north_m, east_m, _ = (target_m - self._estimator.position_m).tolist()
        if self.mode == Mode.MISSION and math.hypot(north_m, east_m) > _ACCEPT_M:
            self._heading_rad = math.atan2(east_m, north_m)

    def _advance(self, here_m: list[float]) -> None:
        index, target_m = self._targets[0][0], self._targets[0][1].tolist()
        self.mission_index = max(index, self.mission_index)
        near_m = _ACCEPT_M if len(self._targets) > 1 else 0.5
        if math.dist(target_m[:2], here_m[:2]) > near_m or abs(target_m[2] - here_m[2]) > _ACCEPT_HEIGHT_M:
            return
        self.reached += [index] if index >= 0 else []
        if len(self._targets) > 1:
            self._targets.pop(0)
            self._begin_leg()
        elif self._then is Mode.RETURN:
            self.set_mode(Mode.RETURN)
        else:
            self.mode = self._then

    def _mission_targets(self, here_m: Array) -> tuple[list[tuple[int, Array]], Mode]:
        estimator, origin = self._estimator, self._estimator.origin
        if origin is None:
            return [], Mode.HOLD
        route = make_route(
            0.0, self._lists, (origin.latitude_deg, origin.longitude_deg, estimator.origin_altitude_m)
        )
        targets, z_m = [], here_m[2]
        for index, latitude_deg, longitude_deg, height_m in route.waypoints:
            z_m = z_m if math.isnan(height_m) else -height_m
            if index >= self.mission_index:
                targets.append((int(index), vector(*origin.to_local(latitude_deg, longitude_deg), z_m)))
        if not targets:
            return [], Mode.HOLD
        lands = self._lists[MISSION][targets[-1][0]].command == mavlink.MAV_CMD_NAV_LAND
        if not self.flying:
            targets.insert(0, (-1, vector(here_m[0], here_m[1], targets[0][1][2])))
        return targets, Mode.RETURN if route.ends_at_home else Mode.LAND if lands else Mode.HOLD

    def _terminate(self) -> int:
        """The motors stop, and it stays armed."""
        self.mode, self.flying, self.steering = Mode.TERMINATION, False, False
        return _DONE

    def _arm(self) -> int:
        if not self.armed:
            placed = self._estimator.has_position or self.mode == Mode.OFFBOARD
            if not (self._values["COM_ARMABLE"] and placed):
                return _REFUSED
            self.armed, self._armed_s, self._setpoint[:] = True, self.t_s, 0.0
        return _DONE

    def _disarm(self, forced: bool) -> int:
        if self.flying and not forced:
            return _REFUSED
        self.armed = self.flying = self.steering = False
        self.mode = Mode.HOLD
        return _DONE
