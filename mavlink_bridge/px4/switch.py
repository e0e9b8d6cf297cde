"""Whether the companion may act: as configured, or as a switch on the transmitter says."""

from mavlink_bridge.link.wire import Message
from mavlink_bridge.px4.requirements import Problem

_VALID_US, _LOW_BELOW_US, _HIGH_ABOVE_US = range(800, 2201), 1650, 1700  # a middle position is low
_CONFIRMATIONS = 2


class Switch:
    """A transmitter that falls silent leaves things as they were."""

    def __init__(self, acts: bool, channel: int | None) -> None:
        self.acts, self.channel = acts, channel
        self._heard, self._against = False, 0

    @property
    def can_ever_act(self) -> bool:
        return self.acts or self.channel is not None

    @property
    def warnings(self) -> list[Problem]:
        if self.channel is None or self._heard:
            return []
        fix = "Turn the transmitter on, or correct protection.switch_channel."
        return [Problem(f"no switch on channel {self.channel}", fix)]

    def handle(self, message: Message) -> bool:
        """Take an RC_CHANNELS. True if that has changed `acts`."""
        if self.channel is None or message.chancount < self.channel:
            return False
        if (pulse_us := getattr(message, f"chan{self.channel}_raw")) not in _VALID_US:
            return False
        differs = pulse_us < _LOW_BELOW_US if self.acts else pulse_us > _HIGH_ABOVE_US
        self._heard, self._against = True, self._against + 1 if differs else 0
        if self._against < _CONFIRMATIONS:
            return False
        self.acts, self._against = not self.acts, 0
        return True
