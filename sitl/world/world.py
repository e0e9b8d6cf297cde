"""Everything in a simulated flight, stepped together: plant, sensors, autopilot, link and companion."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Generic, TypeVar

import numpy as np

from mavlink_bridge.link.wire import Wire, mavlink, message_id
from mavlink_bridge.plans.plan import FRAME_MISSION
from mavlink_bridge.px4.parameters import unpack_value
from sitl.autopilots.builtin.board import SAVE_STALL_S, BuiltinBoard
from sitl.autopilots.interface import Autopilot
from sitl.autopilots.px4 import Px4Board
from sitl.hosts.ground_station import GroundStation
from sitl.hosts.line import Line, stranger_packets
from sitl.hosts.onboard import Onboard
from sitl.optics.ground import Ground
from sitl.optics.rig import CameraRig
from sitl.physics.body import full_speed_hz
from sitl.physics.plant import STEP_S, Plant, draw_body
from sitl.physics.wind import WindField
from sitl.sensors.suite import Sensors
from sitl.world.boot import boot_parameters
from sitl.world.realism import Realism, draw_field, mounted_camera, owners_file
from sitl.world.setup import Setup
from sitl.world.truth import Contact, Truth
from spinhold.rotations import Array, norm, tilt_rad
from spinhold.samples import CameraSample
from spinhold.thrust_curve import thrust_of_output

DEFAULT_HOME = (47.397742, 8.545594, 488.0)  # PX4 SITL's own
_AIRBORNE_M = 0.3
_Setup = TypeVar("_Setup", bound=Setup)


class World(Generic[_Setup]):
    def __init__(
        self, scenario: _Setup, seed: int, autopilot: str, cleanup: ExitStack, watched: bool = False
    ) -> None:
        """`watched` relays the ground link to QGroundControl's port."""
        keys, vehicle, in_field = scenario.keys, scenario.vehicle, scenario.keys.realism == "field"
        streams = np.random.default_rng(seed).spawn(10)
        body, sensors, wind, camera, down, up, self.operator_rng, field_rng, owner, mount = streams
        self.scenario = scenario
        self.realism = realism = draw_field(vehicle, field_rng) if in_field else Realism()
        self.config = scenario.config  # what the companion is told
        if in_field and scenario.other_vehicle is None:
            self.config = self.config.model_copy(update={"vehicle": owners_file(vehicle, owner)})
        self.planted: dict[str, Any] = _planted(realism) if in_field else {}
        self.home = (scenario.plan and scenario.plan.home) or _first_position(scenario)
        self.ground = Ground(keys.ground.texture, keys.ground.relief)
        self.plant = Plant(
            draw_body(vehicle, body), body.uniform(-math.pi, math.pi), realism.effects, keys.physics
        )
        self.sensors = Sensors(vehicle, keys.sensors, self.ground, self.home, sensors, realism.flaws)
        self.sensors.has_range = keys.range_sensor
        self.sensors.full_rpm = 60 * full_speed_hz(vehicle) if keys.esc_telemetry else 0.0
        self.gps_jammed, self._gps_is_gone = False, keys.gps == "never"
        self.camera: CameraRig | None = None
        calibration = scenario.other_camera or self.config.camera.calibration
        if keys.companion_on and self.config.camera.kind != "none" and calibration:
            calibration, turn_rad = mounted_camera(
                calibration, realism.flaws.imu_turn_rad, in_field, keys.camera.error_deg, mount
            )
            self.planted["camera_turn_deg"] = np.degrees(turn_rad).tolist()
            true_camera = self.config.camera.model_copy(update={"calibration": calibration})
            self.camera = CameraRig(true_camera, self.ground, keys.light_lux, camera, realism.timing)
        values = boot_parameters(scenario, realism.gyro_cutoff_hz)
        self.autopilot: Autopilot = (
            Px4Board(values, realism.save_stall_s or 0.0)
            if autopilot == "px4"
            else BuiltinBoard(values, save_stall_s=realism.save_stall_s or SAVE_STALL_S)
        )
        cleanup.callback(self.autopilot.close)
        self.station = GroundStation(self.autopilot, watched)
        cleanup.callback(self.station.close)
        self.onboard: Onboard | None = None
        self.truth = Truth()
        self.armed = False
        self.outputs = np.zeros(4)
        self._wind = WindField(keys.wind.speed_mps, keys.wind.gust_mps, wind)
        self._downlink, self._uplink = Line(keys.link, down), Line(keys.link, up)
        self._commanded_n: Array | None = None
        self._health, self._sag = np.ones(4), 0.0
        self._renderer = cleanup.enter_context(ThreadPoolExecutor(1)) if keys.companion_process else None
        self._rendering: Future[None] | None = None

    @property
    def t_s(self) -> float:
        return self.plant.t_s

    @property
    def height_m(self) -> float:
        """Of the feet, over the take-off point."""
        return float(-self.plant.position_m[2] - self.plant.body.leg_height_m)

    def fail(self) -> None:
        """The scenario's `failure`, now."""
        self.scenario.failure.begin(self)

    def note_failure(self, motor: int, total: bool) -> None:
        if self.truth.failure_s is None:
            self.truth.failure_s, self.truth.failed_motor = self.t_s, motor
        self._gps_is_gone |= total and self.scenario.keys.gps == "until_failure"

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
        plant, onboard, t_s = self.plant, self.onboard, self.t_s
        self.truth.states.append(plant.state.copy())
        if self.truth.failure_s and self.station.companion_state == mavlink.MAV_STATE_EMERGENCY:
            self._gps_is_gone |= self.scenario.keys.gps == "until_failure"  # the autopilot flies no more
        self.sensors.has_gps = not (self._gps_is_gone or self.gps_jammed)
        from_companion = [packet for _, packet in self._uplink.arrivals(t_s)]
        board = self.autopilot.step(self.sensors.read(plant), from_companion)
        self.armed, self.outputs = board.armed, board.outputs
        self.station.poll(t_s, plant.steps)
        if onboard:
            self._compare_outputs(onboard, from_companion)
            if self.scenario.keys.link.strangers and plant.steps % 25 == 0:
                board.to_companion += [(t_s, packet) for packet in stranger_packets(t_s)]
            for left_s, packet in board.to_companion:
                self._downlink.send(packet, left_s)
        before_mps = norm(plant.velocity_mps)
        ground_z_m = self.ground.surface_z_m(plant.position_m[0], plant.position_m[1])
        plant.step(board.outputs, self._wind.step(plant.steps), ground_z_m, self.ground.boxes, board.armed)
        if plant.diverged:
            self.truth.diverged = True
            return
        self.truth.airborne |= self.height_m > _AIRBORNE_M
        if plant.on_ground and self.truth.airborne and self.truth.contact is None:
            self.truth.contact = Contact(
                self.t_s, before_mps, tilt_rad(plant.world_from_body), plant.position_m.copy()
            )
        if render := self.camera.due(plant) if self.camera else None:
            self._deliver(render, onboard)
        if onboard:
            for left_s, packet in onboard.run(self._downlink.arrivals(t_s + STEP_S), t_s + STEP_S):
                self._send_up(packet, left_s)

    def stall_link(self, duration_s: float) -> None:
        for line in (self._downlink, self._uplink):
            line.stall(self.t_s + duration_s)

    def _send_up(self, packet: bytes, left_s: float) -> None:
        writes = message_id(packet) == mavlink.MAVLINK_MSG_ID_PARAM_SET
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

    def _compare_outputs(self, onboard: Onboard, delivered: list[bytes]) -> None:
        """The board's outputs against the last command that has reached it."""
        for packet in delivered:
            self._commanded_n = onboard.record.thrusts_of_packet.pop(packet, self._commanded_n)
        if self._commanded_n is not None and self.armed and not math.isnan(self._commanded_n[0]):
            vehicle = self.config.vehicle
            error = (
                thrust_of_output(self.outputs, vehicle.thrust_curve)
                - self._commanded_n / vehicle.max_thrust_n
            )
            self.truth.output_errors.append((self.t_s, float(error @ error) / 4))


def _planted(realism: Realism) -> dict[str, Any]:
    """For the summary, so that a crash can be traced to its cause."""
    flaws = realism.flaws
    return {
        **realism.effects._asdict(),
        **(flaws.shake._asdict() if flaws.shake else {}),
        **vars(realism.timing),
        "imu_turn_deg": np.degrees(flaws.imu_turn_rad).tolist(),
        "gps_wander_m": flaws.gps_wander_m,
        "gyro_cutoff_hz": realism.gyro_cutoff_hz,
        "save_stall_s": realism.save_stall_s,
    }


def _first_position(scenario: Setup) -> tuple[float, float, float]:
    """Home for a plan that has none."""
    items = scenario.plan.items if scenario.plan else ()
    first = next((item for item in items if item.upload_frame != FRAME_MISSION and item.params[4]), None)
    return (first.params[4], first.params[5], DEFAULT_HOME[2]) if first else DEFAULT_HOME
