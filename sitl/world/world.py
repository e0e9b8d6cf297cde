"""Everything in a simulated flight, stepped together: plant, sensors, autopilot, link and companion."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Generic, TypeVar

import numpy as np

from companion.config.camera import CameraCalibration
from mavlink_bridge.link.wire import Wire, mavlink, message_id
from mavlink_bridge.plans.plan import FRAME_MISSION
from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.parameters import unpack_value
from sitl.autopilots.builtin.board import SAVE_STALL_S, BuiltinBoard
from sitl.autopilots.interface import Autopilot
from sitl.autopilots.px4 import Px4Board
from sitl.gazebo.parts import GazeboBoard, GazeboCamera, start_gazebo
from sitl.gazebo.world_file import Fitting
from sitl.hosts.ground_station import GroundStation
from sitl.hosts.line import Line, stranger_packets
from sitl.hosts.onboard import Onboard
from sitl.optics.ground import Ground
from sitl.optics.rig import CameraRig
from sitl.physics.body import full_speed_hz
from sitl.physics.wind import WindField
from sitl.sensors.suite import Sensors
from sitl.world.aircraft import draw_aircraft
from sitl.world.boot import boot_parameters
from sitl.world.moment import Moment
from sitl.world.realism import mounted_camera
from sitl.world.setup import Happening, Setup
from sitl.world.truth import Condition, Contact, RotorFailure, Truth
from spinhold.errors import InputError
from spinhold.rotations import norm, tilt_rad
from spinhold.samples import CameraSample

DEFAULT_HOME = (47.397742, 8.545594, 488.0)  # PX4 SITL's own
_AIRBORNE_M, _WRITE = 0.3, mavlink.MAVLINK_MSG_ID_PARAM_SET
_WHEN = {"after_s", "at_waypoint", "from_takeoff"}
_Setup = TypeVar("_Setup", bound=Setup)


class World(Generic[_Setup]):
    def __init__(
        self, scenario: _Setup, seed: int, autopilot: str, cleanup: ExitStack, watched: bool = False
    ) -> None:
        """`watched` relays the ground link to QGroundControl's port."""
        keys, streams = scenario.keys, np.random.default_rng(seed).spawn(11)
        body, sensors, wind, camera, down, up, self.operator_rng, field, owner, mount, self.fault_rng = (
            streams
        )
        aircraft = draw_aircraft(scenario, body, field, owner)
        vehicle, realism, step_s = aircraft.vehicle, aircraft.realism, aircraft.plant.step_s
        self.scenario, self.plant, self.realism, self.planted = (
            scenario,
            aircraft.plant,
            realism,
            aircraft.planted,
        )
        self.config = aircraft.config  # what the companion is told
        self.t_s = 0.0
        self.home = _home_of(scenario)
        self.ground = Ground(keys.ground.texture, keys.ground.relief, keys.ground.roof)
        if keys.ground.roof:
            self.planted["roof"] = keys.ground.roof.model_dump()
        self.sensors = Sensors(vehicle, keys.sensors, self.ground, self.home, sensors, realism.flaws)
        self.sensors.has_range = keys.range_sensor
        self.sensors.full_rpm = 60 * full_speed_hz(vehicle) if keys.esc_telemetry else 0.0
        self.gps_jammed, self._gps_is_gone = False, keys.gps == "never"
        self._gps_will_go = False  # at the takeover
        calibration = scenario.other_camera or self.config.camera.calibration
        if keys.companion_on and self.config.camera.kind != "none" and calibration:
            calibration, turn_rad = mounted_camera(
                calibration, realism.flaws.imu_turn_rad, keys.realism == "field", keys.camera.error_deg, mount
            )
            self.planted["camera_turn_deg"] = np.degrees(turn_rad).tolist()
        else:
            calibration = None
        values = boot_parameters(scenario, realism.gyro_cutoff_hz, vehicle)
        self.camera: CameraRig | GazeboCamera | None = None
        self.autopilot: Autopilot
        if keys.physics == "gazebo":
            if autopilot != "px4":
                raise InputError("physics: gazebo needs --autopilot px4")
            self._use_gazebo(vehicle.max_thrust_n, calibration, values, seed, cleanup)
        else:
            if calibration:
                true_camera = self.config.camera.model_copy(update={"calibration": calibration})
                self.camera = CameraRig(true_camera, self.ground, keys.light_lux, camera, realism.timing)
            self.autopilot = (
                Px4Board(values, realism.save_stall_s or 0.0, step_s)
                if autopilot == "px4"
                else BuiltinBoard(
                    values, save_stall_s=realism.save_stall_s or SAVE_STALL_S, step_s=step_s, watched=watched
                )
            )
        cleanup.callback(self.autopilot.close)
        self.station = GroundStation(self.autopilot, watched)
        cleanup.callback(self.station.close)
        self.onboard: Onboard | None = None
        self.truth = Truth(self.plant)
        self.armed = False
        self.outputs = np.zeros(4)
        self.programs: dict[int, Callable[[], list[bytes]]] = {}  # others that send on the companion's link
        self._wind = WindField(keys.wind.speed_mps, keys.wind.gust_mps, wind, step_s)
        self._downlink, self._uplink = Line(keys.link, down), Line(keys.link, up)
        self._strangers = keys.link.strangers
        self._health, self._sag = np.ones(4), 0.0
        self._renderer = cleanup.enter_context(ThreadPoolExecutor(1)) if keys.companion_process else None
        self._rendering: Future[None] | None = None

    @property
    def height_m(self) -> float:
        """Of the feet, over the take-off point."""
        return float(-self.plant.position_m[2] - self.plant.body.leg_height_m)

    def fail(self) -> None:
        """The scenario's `failure`, now."""
        self.bring_about(self.scenario.failure)

    def bring_about(self, fault: Happening) -> dict[str, Any]:
        """Begin a fault now. Returns its entry in the truth's list."""
        entry = fault.model_dump(mode="json", exclude=_WHEN, exclude_none=True) | {"at_s": self.t_s}
        fault.begin(self)
        self.truth.faults.append(entry)
        return entry

    def draw_bearing_rad(self) -> float:
        return self.fault_rng.uniform(0.0, 2.0 * math.pi)

    def note_failure(self, motor: int, total: bool) -> None:
        self.truth.failures.append(RotorFailure(self.t_s, motor, Condition.of(self.plant)))
        self.truth.moments[self.t_s] = self._moment()
        if self.truth.failure_s is None:
            self.truth.failure_s, self.truth.failed_motor = self.t_s, motor
        self._gps_will_go = self.scenario.keys.gps == "until_failure"
        self._gps_is_gone |= total and self._gps_will_go

    def power_motor(self, motor: int, share: float) -> None:
        self._health[motor - 1] = share
        self.sag(self._sag)

    def reboot_board(self) -> None:
        self.autopilot.reboot()
        if self.onboard:
            self.onboard.record.boot_s = self.t_s

    def sag(self, share: float) -> None:
        """The battery gives this share less thrust."""
        self._sag = share
        self.plant.motor_share[:] = self._health * math.sqrt(1.0 - share)

    def step(self) -> None:
        plant, onboard, truth, t_s = self.plant, self.onboard, self.truth, self.t_s
        if self._gps_will_go and self.station.companion_state == mavlink.MAV_STATE_EMERGENCY:
            self._gps_is_gone = True  # the autopilot flies no more
        self.sensors.has_gps = not (self._gps_is_gone or self.gps_jammed)
        from_companion = self._take_uplink(t_s)
        board = self.autopilot.step(self.sensors.read(plant), from_companion)
        self.armed, self.outputs = board.armed, board.outputs
        self.station.poll(t_s, plant.steps)
        if onboard:
            self._send_down(board.to_companion)
        self._move()
        if truth.diverged:
            return
        if self.camera and (render := self.camera.due(plant)):
            self._deliver(render, onboard)
        if onboard:
            for left_s, packet in onboard.run(self._downlink.arrivals(self.t_s), self.t_s):
                self._send_up(packet, left_s)
            if truth.failure_s and not truth.at_takeover and onboard.record.takeover_s is not None:
                truth.at_takeover = self._moment()

    def _use_gazebo(
        self,
        max_thrust_n: float,
        camera: CameraCalibration | None,
        values: Values,
        seed: int,
        cleanup: ExitStack,
    ) -> None:
        w, _, _, z = self.plant.world_from_body.tolist()
        place = 2.0 * math.atan2(z, w), self.home, self.ground.texture
        server = start_gazebo(
            self.plant, Fitting(max_thrust_n, *place, camera, self.sensors.has_range), seed, cleanup
        )
        self.camera = GazeboCamera(server, camera) if camera else None
        self.autopilot = GazeboBoard(server, values, lambda: self.sensors.has_gps)

    def _moment(self) -> Moment:
        ground_z_m = self.ground.surface_z_m(self.plant.state.item(0), self.plant.state.item(1))
        return Moment.of(self.plant, self._wind.now_mps, ground_z_m)

    def _move(self) -> None:
        plant, truth, ground = self.plant, self.truth, self.ground
        ground_z_m = 0.0 if ground.is_flat else ground.surface_z_m(plant.state.item(0), plant.state.item(1))
        plant.step(self.outputs, self._wind.step(plant.steps), ground_z_m, ground.boxes, self.armed)
        self.t_s = plant.t_s
        if plant.diverged:
            truth.diverged = True
        elif not truth.airborne:
            if self.height_m > _AIRBORNE_M:
                truth.airborne, truth.took_off_s, truth.at_take_off = True, self.t_s, Condition.of(plant)
        elif truth.contact is None and plant.on_ground:
            before, body = truth.states[-1], plant.body
            speed_mps = norm(before[3:6])
            energy_j = 0.5 * (body.mass_kg * speed_mps**2 + float(body.inertia_kg_m2 @ before[10:13] ** 2))
            tilt = tilt_rad(plant.world_from_body)
            truth.contact = Contact(self.t_s, speed_mps, tilt, plant.position_m.copy(), energy_j)

    def _take_uplink(self, t_s: float) -> list[bytes]:
        """The packets that have reached the board. Commands among them are noted, for scoring."""
        packets = []
        for _, packet in self._uplink.arrivals(t_s):
            packets.append(packet)
            thrusts_n = self.onboard.record.thrusts_of_packet.pop(packet, None) if self.onboard else None
            if thrusts_n is not None:
                self.truth.commands.append((t_s, thrusts_n))
        for program in self.programs.values():  # last, which is the worst place for the companion
            packets += program()
        return packets

    def _send_down(self, packets: list[tuple[float, bytes]]) -> None:
        if self._strangers and self.plant.steps % 25 == 0:
            packets += [(self.t_s, packet) for packet in stranger_packets(self.t_s)]
        send = self._downlink.send
        for left_s, packet in packets:
            send(packet, left_s)

    def stall_link(self, duration_s: float) -> None:
        for line in (self._downlink, self._uplink):
            line.stall(self.t_s + duration_s)

    def _send_up(self, packet: bytes, left_s: float) -> None:
        writes = message_id(packet) == _WRITE
        if writes and self.armed and self.scenario.keys.link.drop_parameter_writes:
            return
        if not self._uplink.send(packet, left_s):
            lines = Wire(0, 0, {mavlink.MAVLINK_MSG_ID_STATUSTEXT}).parse(packet)
            self.truth.lost_notices += [(left_s, line.text) for line in lines]
        elif writes and self.armed:
            for message in Wire(0, 0).parse(packet):
                self.truth.written.append((message.param_id, unpack_value(message)))

    def _deliver(self, render: Callable[[], tuple[float, CameraSample]], onboard: Onboard | None) -> None:
        """A companion of its own gets its images from a thread, so that the IMU does not wait for them."""

        def show() -> None:
            delivery = render()
            if onboard:
                onboard.show(*delivery)

        if self._renderer is None:
            show()
            return
        if self._rendering:
            self._rendering.result()
        self._rendering = self._renderer.submit(show)


def _home_of(scenario: Setup) -> tuple[float, float, float]:
    """The plan's, or else its first position. An altitude that it does not give is the default one."""
    if home := scenario.plan and scenario.plan.home:
        return home[0], home[1], DEFAULT_HOME[2] if math.isnan(home[2]) else home[2]
    items = scenario.plan.items if scenario.plan else ()
    first = next((item for item in items if item.upload_frame != FRAME_MISSION and item.params[4]), None)
    return (first.params[4], first.params[5], DEFAULT_HOME[2]) if first else DEFAULT_HOME
