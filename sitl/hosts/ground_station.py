"""The ground station: MAVSDK gives the orders, and a listener beside it notes what an operator would see."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire, mavlink
from mavlink_bridge.plans.missions import FENCE, MISSION, RALLY, integer_position, item_of
from mavlink_bridge.plans.plan import MissionItem, Plan
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.orders import COMMAND_OF_ORDER, DRILL_COMMAND
from mavlink_bridge.px4.parameters import Parameters, unpack_value
from sitl.autopilots.interface import Autopilot
from sitl.hosts.ports import STATION_PORT, Ports
from sitl.hosts.sdk import Action, MissionRaw, RawItem, mavsdk
from spinhold.errors import InputError
from spinhold.samples import Order

_SYSTEM_ID, _COMPONENT_ID = 255, mavlink.MAV_COMP_ID_MISSIONPLANNER
_RESEND_S, _QGC_ANSWER_S, _QGC_RETRY_S = 0.3, 0.15, 1.3
_MODE_OF_ORDER = {Order.LAND: Mode.LAND, Order.RETURN: Mode.RETURN, Order.CONTINUE: Mode.MISSION}
_WATCHED = {
    getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    for name in (
        "HEARTBEAT",
        "CURRENT_MODE",
        "STATUSTEXT",
        "PARAM_VALUE",
        "MISSION_ITEM_REACHED",
        "COMMAND_ACK",
    )
}


class GroundStation:
    def __init__(self, autopilot: Autopilot, relay_to_qgc: bool) -> None:
        self.companion_texts: list[tuple[float, str]] = []
        self.autopilot_texts: list[tuple[float, str]] = []
        self.companion_state: int | None = None  # the MAV_STATE of its heartbeat
        self.announced: list[tuple[str, int | float]] = []  # parameters, while the vehicle is armed
        self.armed = False
        self.reached_item = -1
        self.mode = 0
        self.terminated_s: float | None = None
        self.wire = Wire(_SYSTEM_ID, _COMPONENT_ID + 4, _WATCHED)
        self.parameters = Parameters(self.wire, 1)
        self._autopilot = autopilot
        self._t_s = self._heartbeat_due_s = 0.0
        self._direct, self._direct_due_s = (0, 0), math.inf  # the last command to the companion
        self._later: list[tuple[float, Callable[[], None]]] = []
        self._sticks, self._sticks_until_s, self._sticks_due_s = (0, 0, 500), 0.0, math.inf
        self._channels_us, self._channels_due_s = [1500] * 4 + [1000] * 14, math.inf
        self._outgoing: deque[bytes] = deque()
        self._worker = ThreadPoolExecutor(1)
        self._pending: Future[object] | None = None
        self._working = False  # spares each step the future's lock
        self._quiet = mavsdk.log_subscribe(lambda *_: True)
        self._sdk = mavsdk.Mavsdk(mavsdk.Configuration.create_manual(_SYSTEM_ID, _COMPONENT_ID, True))
        self._sdk.subscribe_raw_bytes_to_be_sent(self._outgoing.append)
        self._sdk.add_any_connection("raw://")
        self._own_ports = Ports([STATION_PORT]) if relay_to_qgc else None
        self.ports = self._own_ports  # others who share its link

    @property
    def busy(self) -> bool:
        self._working = self._working and not (self._pending and self._pending.done())
        return self._working

    @property
    def refusal(self) -> str:
        """Why the last order failed, or nothing."""
        error = self._pending.exception() if self._pending else None
        if error and not isinstance(error, mavsdk.MavsdkError | InputError):
            raise error
        return str(error or "")

    def order(self, call: Callable[["GroundStation"], object]) -> None:
        """Run blocking MAVSDK calls. If the autopilot needs time to pass, they go on while `busy`."""
        self._pending, self._working = self._worker.submit(call, self), True
        while self.busy and not self._autopilot.needs_time_to_answer:
            self._relay()
            wait([self._pending], 0.001)

    def poll(self, t_s: float, steps: int) -> None:
        self._t_s = t_s
        if t_s >= self._heartbeat_due_s:  # MAVSDK's own go by the wall clock, and PX4 forwards only after one
            self._heartbeat_due_s = t_s + 1.0
            self.wire.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
        if t_s > self._direct_due_s:
            self._tell_companion(*self._direct)
        while self._later and t_s >= self._later[0][0]:
            self._later.pop(0)[1]()
        if t_s >= self._sticks_due_s:
            self._sticks_due_s = t_s + 0.04
            self.wire.mav.manual_control_send(
                1, *(self._sticks if t_s < self._sticks_until_s else (0, 0, 500)), 0, 0
            )
        if t_s >= self._channels_due_s:
            self._channels_due_s = t_s + 0.05
            self.wire.mav.rc_channels_override_send(1, AUTOPILOT, *self._channels_us)
        if busy := self.busy:
            time.sleep(0.0005)  # PX4's timeouts run on simulated time, and MAVSDK needs real time
        if busy or steps % (2 if self.ports else 10) == 0:
            self.parameters.poll(t_s, 0.1)
            self._relay()

    def connect(self) -> None:
        system = self._sdk.first_autopilot(20.0)
        if system is None:
            raise InputError("no heartbeat")
        self.action, self.mission = Action(system), MissionRaw(system)

    def follow_mode(self) -> None:
        """PX4 then tells of a change at once, and not just with its next heartbeat."""
        stream = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, mavlink.MAVLINK_MSG_ID_CURRENT_MODE, 20_000
        self.wire.mav.command_long_send(1, AUTOPILOT, *stream, 0, 0, 0, 0, 0)

    def upload(self, plan: Plan) -> None:
        if plan.fence:
            self.mission.upload_geofence(_raw_items(plan.fence, FENCE))
        if plan.rally:
            self.mission.upload_rally_points(_raw_items(plan.rally, RALLY))
        if plan.items:
            self.mission.upload_mission(_raw_items(plan.items, MISSION))

    def download(self) -> Plan:
        lists = (
            self.mission.download_mission,
            self.mission.download_rallypoints,
            self.mission.download_geofence,
        )
        items, rally, fence = (tuple(map(item_of, download())) for download in lists)
        return Plan(items, rally, fence)

    def drill(self, motor: int) -> None:
        self._tell_companion(DRILL_COMMAND, motor)

    def order_directly(self, order: Order) -> None:
        self._tell_companion(*COMMAND_OF_ORDER[order])

    def order_as_qgc(self, order: Order, altitude_m: float) -> None:
        """It sets a mode again until a heartbeat shows it. Its Pause is a stop, and then an altitude."""
        mav = self.wire.mav

        def reposition(z_m: float) -> None:
            params = -1, mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE, 0, math.nan, math.nan, math.nan, z_m
            mav.command_long_send(1, AUTOPILOT, mavlink.MAV_CMD_DO_REPOSITION, 0, *params)

        def set_mode() -> None:
            if self.mode != (mode := _MODE_OF_ORDER[order]):
                mav.command_long_send(
                    1, AUTOPILOT, mavlink.MAV_CMD_DO_SET_MODE, 0, *mode.command_params, *[0] * 4
                )

        if order is Order.HOLD:
            reposition(math.nan)
            self._later = [(self._t_s + _QGC_ANSWER_S, lambda: reposition(altitude_m))]
        else:
            self._later = [(self._t_s + n * _QGC_RETRY_S, set_mode) for n in range(3)]

    def go_to(self, latitude_deg: float, longitude_deg: float) -> None:
        """As QGroundControl's "Go to location" does, at the present height."""
        command = mavlink.MAV_FRAME_GLOBAL, mavlink.MAV_CMD_DO_REPOSITION, 0, 0
        params = -1, mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE, 0, math.nan
        place = round(latitude_deg * 1e7), round(longitude_deg * 1e7), math.nan
        self.wire.mav.command_int_send(1, AUTOPILOT, *command, *params, *place)

    def move_sticks(self, forward: float, right: float, up: float, duration_s: float) -> None:
        """As a joystick, which is heard at its centre from then on."""
        self._sticks = round(1000 * forward), round(1000 * right), round(500 * (1.0 + up))
        self._sticks_until_s, self._sticks_due_s = self._t_s + duration_s, self._t_s

    def set_switch(self, channel: int, high: bool) -> None:
        """As a transmitter, which is heard from then on."""
        self._channels_us[channel - 1], self._channels_due_s = 2000 if high else 1000, self._t_s

    def close(self) -> None:
        deadline_s = time.monotonic() + 30.0
        while self.busy and time.monotonic() < deadline_s:  # its calls end by their own timeouts
            time.sleep(0.01)
        self._worker.shutdown()
        self._sdk.destroy()
        if self._own_ports:
            self._own_ports.close()

    def _tell_companion(self, command: int, first: int) -> None:
        """Sent again until it is acknowledged, as a ground station does."""
        self._direct, self._direct_due_s = (command, first), self._t_s + _RESEND_S
        self.wire.mav.command_long_send(1, COMPANION, command, 0, first, 0, 0, 0, 0, 0, 0)

    def _relay(self) -> None:
        packets = self.wire.drain()
        while self._outgoing:
            packets.append(self._outgoing.popleft())
        if self.ports:
            packets += self.ports.receive()
        data = self._autopilot.exchange_with_ground(b"".join(packets))
        if not data:
            return
        if self.ports:
            self.ports.send(data)
        messages = self.wire.parse(data)
        # Between orders MAVSDK gets no telemetry, as waking its threads for each packet is slow.
        if needed := data if self.busy else b"".join(message.get_msgbuf() for message in messages):
            self._sdk.pass_received_raw_bytes(needed)
        for message in messages:
            from_autopilot = message.get_srcComponent() == AUTOPILOT
            if message.get_msgId() == mavlink.MAVLINK_MSG_ID_STATUSTEXT:
                (self.autopilot_texts if from_autopilot else self.companion_texts).append(
                    (self._t_s, message.text)
                )
            elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_PARAM_VALUE:
                self.parameters.handle(message)
                self.announced += [(message.param_id, unpack_value(message))] if self.armed else []
            elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_MISSION_ITEM_REACHED:
                self.reached_item = message.seq
            elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_COMMAND_ACK:
                if message.command == self._direct[0] and not from_autopilot:
                    self._direct_due_s = math.inf
            elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_CURRENT_MODE:
                if message.custom_mode == Mode.TERMINATION and self.terminated_s is None:
                    self.terminated_s = self._t_s
            elif from_autopilot:
                self.mode = message.custom_mode
                self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            elif message.get_srcComponent() == COMPANION:
                self.companion_state = message.system_status


def _raw_items(items: tuple[MissionItem, ...], kind: int) -> list[RawItem]:
    raw = []
    for index, item in enumerate(items):
        z = item.params[6] if kind == MISSION or not math.isnan(item.params[6]) else 0.0
        fields = (*item.params[:4], *integer_position(item), z)
        raw.append(
            RawItem(
                index, item.upload_frame, item.command, int(index == 0 and kind == MISSION), 1, *fields, kind
            )
        )
    return raw
