"""A mission, its rally points and its geofence, as MAVLink mission items."""

from dataclasses import dataclass

FRAME_MISSION = 2  # the item has no position
FRAMES_ABOVE_SEA = (0, 5)
FRAMES_ABOVE_HOME = (3, 6)

# The commands that PX4 accepts only in a global frame.
POSITION_COMMANDS = frozenset({16, 17, 19, 21, 22, 31, 195, 4501, 5001, 5002, 5003, 5004, 5100})


@dataclass(frozen=True, slots=True)
class MissionItem:
    command: int  # MAV_CMD
    frame: int  # MAV_FRAME
    params: tuple[float, ...]  # seven; a position is the last three, in degrees and metres; NaN is "unset"

    @property
    def upload_frame(self) -> int:
        """Mission Planner gives every item a global frame, which PX4 refuses on one with no position."""
        return self.frame if self.command in POSITION_COMMANDS else FRAME_MISSION


@dataclass(frozen=True, slots=True)
class Plan:
    items: tuple[MissionItem, ...]  # flattened, with no home row; a jump's target is an index into these
    rally: tuple[MissionItem, ...] = ()
    fence: tuple[MissionItem, ...] = ()
    # Latitude and longitude in degrees, then metres above sea level, or NaN if the file does not say.
    home: tuple[float, float, float] | None = None
