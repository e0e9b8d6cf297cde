"""Sorts the link's frames. It decodes the autopilot's frequent messages, and leaves the rest to Python."""

import math
from collections.abc import Collection

import numpy as np

from mavlink_bridge.link.clock import Clock
from mavlink_bridge.link.dialect import KINDS, payload_layout
from mavlink_bridge.link.framer import Framer
from mavlink_bridge.link.health import LinkHealth
from mavlink_bridge.link.signer import Signer
from mavlink_bridge.link.wire import AUTOPILOT, Wire
from mavlink_bridge.px4.decode import ATTITUDE, IMU, OUTPUTS, RANGE, Decoder
from mavlink_bridge.px4.takeover import Takeover
from spinhold.rotations import Array
from spinhold.samples import AutopilotAttitude, ImuSample, MotorOutputs, RangeSample
from spinhold.structs import Struct, array, shared

# What `Intake.next` returns, if not the id of a message that the decoder has taken.
NOTHING, RARE_MESSAGE, REBOOT, NOT_OBEYED = -1, -2, -3, -4
_SAMPLE_TYPES = {IMU: ImuSample, OUTPUTS: MotorOutputs, RANGE: RangeSample, ATTITUDE: AutopilotAttitude}
_IMU, _OUTPUTS, _RANGE, _ATTITUDE = (payload_layout(KINDS[number]) for number in _SAMPLE_TYPES)
_IMU_BYTES, _OUTPUTS_BYTES, _RANGE_BYTES, _ATTITUDE_BYTES = (
    KINDS[number].unpacker.size for number in _SAMPLE_TYPES
)
_IDS = 512  # none that is wanted is higher
_MAX_IMU_STEP_S, _REBOOT_S = 0.1, 1.0


class Intake(Struct):
    framer: Framer
    needs_signatures: bool
    # For one boot of the board.
    decoder: Decoder
    clock: Clock
    health: LinkHealth
    takeover: Takeover
    greeted: bool  # PX4's heartbeat has come
    armed: bool
    heard_s: float
    _signer: Signer
    _system_id: int
    _stamp_s: float
    _is_not_obeyed: bool
    _rare: Array = array(_IDS, bool)
    _counts: Array = array(_IDS, np.int32)

    def __init__(self, wire: Wire, system_id: int, rare: Collection[int], needs_signatures: bool) -> None:
        self.framer, self._signer, self._system_id = wire.framer, wire.encoder.signer, system_id
        self.needs_signatures, self._rare[list(rare)] = needs_signatures, True

    def begin(self, decoder: Decoder, clock: Clock, health: LinkHealth, takeover: Takeover) -> None:
        self.decoder, self.clock, self.health, self.takeover = decoder, clock, health, takeover
        self.greeted, self.armed, self.heard_s, self._counts[:] = False, False, -math.inf, 0

    def take_counts(self) -> dict[type, int]:
        """Of each kind of sample, since the last call."""
        counts: dict[type, int] = {kind: self._counts.item(number) for number, kind in _SAMPLE_TYPES.items()}
        self._counts[:] = 0
        return counts

    @shared
    def next(self, now_s: float) -> int:
        framer = self.framer
        while not self._is_not_obeyed and framer.next():
            if framer.number in (IMU, OUTPUTS, RANGE, ATTITUDE):
                found = self._take(now_s) if self._is_the_autopilots() else NOTHING
                if found >= 0:
                    self._counts[found] += 1
                if found != NOTHING:
                    return found
            elif framer.number < _IDS and self._rare[framer.number]:
                return RARE_MESSAGE
        found, self._is_not_obeyed = NOT_OBEYED if self._is_not_obeyed else NOTHING, False
        return found

    @shared
    def _is_the_autopilots(self) -> bool:
        framer = self.framer
        if framer.system_id != self._system_id or framer.component_id != AUTOPILOT:
            return False
        return not self.needs_signatures or (framer.has_signature and self._signer.accepts(framer.frame))

    @shared
    def _take(self, now_s: float) -> int:
        framer, decoder, self.heard_s = self.framer, self.decoder, now_s
        if framer.number == IMU:
            return self._take_imu(now_s)
        if not self.greeted:
            return NOTHING
        if framer.number == OUTPUTS:
            is_taken = decoder.take_outputs(framer.payload(_OUTPUTS_BYTES).view(_OUTPUTS)[0])
            self._is_not_obeyed = is_taken and self.takeover.on_outputs(decoder.motors, self.armed, now_s)
        elif framer.number == RANGE:
            is_taken = decoder.take_range(framer.payload(_RANGE_BYTES).view(_RANGE)[0])
        else:
            is_taken = decoder.take_attitude(framer.payload(_ATTITUDE_BYTES).view(_ATTITUDE)[0])
        return framer.number if is_taken else NOTHING

    @shared
    def _take_imu(self, now_s: float) -> int:
        """A jump in its time counts only once the next sample confirms it."""
        message = self.framer.payload(_IMU_BYTES).view(_IMU)[0]
        stamp_s = message.time_usec * 1e-6
        step_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        if abs(step_s) > _MAX_IMU_STEP_S:
            return NOTHING
        if stamp_s < self.decoder.board_s - _REBOOT_S:
            return REBOOT
        self.clock.note_imu(stamp_s, now_s)
        self.health.note_imu(stamp_s, now_s)
        return IMU if self.greeted and self.decoder.take_imu(message) else NOTHING
