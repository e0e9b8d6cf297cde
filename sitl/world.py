"""Everything in a simulated flight, stepped together: plant, sensors, autopilot, link and companion."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from mavlink_bridge.link.wire import Wire, mavlink, message_id
from mavlink_bridge.plans.plan import FRAME_MISSION
from mavlink_bridge.px4.mixer import thrust_of_output
from mavlink_bridge.px4.parameters import unpack_value
from sitl.autopilots.builtin.board import BuiltinBoard
from sitl.autopilots.interface import Autopilot, boot_parameters
from sitl.autopilots.px4 import Px4Board
from sitl.hosts.line import Line, stranger_packets
from sitl.hosts.onboard import Onboard
from sitl.optics.ground import Ground
from sitl.optics.rig import CameraRig
from sitl.physics.plant import STEP_S, Plant, draw_body
from sitl.scenario import Scenario
from sitl.scenario.ground_station import GroundStation
from sitl.sensors.suite import Sensors, WindField
from spinhold.rotations import Array, norm, tilt_rad
from spinhold.samples import CameraSample

DEFAULT_HOME = (47.397742, 8.545594, 488.0)  # PX4 SITL's own
_AIRBORNE_M = 0.3


@dataclass(frozen=True)
class Contact:
    t_s: float
    speed_mps: float
    tilt_rad: float
    position_m: Array


@dataclass
class Truth:
    """What really happened, for scoring. Nothing here reaches the companion."""

    states: list[Array] = field(default_factory=list)  # one a step
    output_errors: list[tuple[float, float]] = field(default_factory=list)  # time, the motors' mean square
    lost_notices: list[tuple[float, str]] = field(default_factory=list)  # on the line to the board
    written: list[tuple[str, int | float]] = field(default_factory=list)  # by the companion, while armed
    failure_s: float | None = None
    contact: Contact | None = None  # the first after take-off
    airborne: bool = False


class World:
    def __init__(
        self, scenario: Scenario, seed: int, autopilot: str, cleanup: ExitStack, watched: bool = False
    ) -> None:
        """`watched` relays the ground link to QGroundControl's port."""
        keys, vehicle = scenario.keys, scenario.config.vehicle
        body, sensors, wind, camera, down, up, self.operator_rng = np.random.default_rng(seed).spawn(7)
        self.scenario = scenario
        self.home = (scenario.plan and scenario.plan.home) or _first_position(scenario)
        self.ground = Ground(keys.ground.texture, keys.ground.relief)
        self.plant = Plant(draw_body(vehicle, body), body.uniform(-math.pi, math.pi))
        self.sensors = Sensors(vehicle, keys.sensors, self.ground, self.home, sensors)
        self.sensors.has_gps = keys.gps != "never"
        self.camera: CameraRig | None = None
        if keys.companion_on and scenario.config.camera.kind != "none":
            self.camera = CameraRig(scenario.config.camera, self.ground, keys.light_lux, camera)
        self.autopilot: Autopilot = (Px4Board if autopilot == "px4" else BuiltinBoard)(
            boot_parameters(scenario)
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
        self._health = np.ones(4)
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
        failure = self.scenario.keys.failure
        self.truth.failure_s = self.t_s
        if failure.kind == "motor":
            self._health[failure.motor - 1] = self.plant.motor_share[failure.motor - 1] = 0.0
        else:
            self.plant.propeller_share[failure.motor - 1] = (
                failure.remaining if failure.kind == "partial" else 0.0
            )
        self.sensors.has_gps &= self.scenario.keys.gps == "always"

    def reboot_board(self) -> None:
        self.autopilot.reboot()
        if self.onboard:
            self.onboard.record.boot_s = self.t_s

    def sag(self, share: float) -> None:
        """The battery gives this share less thrust."""
        self.plant.motor_share[:] = self._health * math.sqrt(1.0 - share)

    def step(self) -> None:
        plant, onboard, t_s = self.plant, self.onboard, self.t_s
        self.truth.states.append(plant.state.copy())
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
        plant.step(board.outputs, self._wind.step(plant.steps), ground_z_m)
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
            vehicle = self.scenario.config.vehicle
            error = (
                thrust_of_output(self.outputs, vehicle.thrust_curve)
                - self._commanded_n / vehicle.max_thrust_n
            )
            self.truth.output_errors.append((self.t_s, float(error @ error) / 4))


def _first_position(scenario: Scenario) -> tuple[float, float, float]:
    """Home for a plan that has none."""
    items = scenario.plan.items if scenario.plan else ()
    first = next((item for item in items if item.upload_frame != FRAME_MISSION and item.params[4]), None)
    return (first.params[4], first.params[5], DEFAULT_HOME[2]) if first else DEFAULT_HOME
