"""What every reader shares: the recording's description, and the list of what was wrong with it."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.events import Event
from companion.model.vehicle_model import ModelState
from companion.results import Audit, CameraFit, CoreInput, Decision, Evidence, TrackedImage
from spinhold.samples import CameraSample, ImuSample

Item = (
    ImuSample
    | CoreInput
    | CameraSample
    | Decision
    | TrackedImage
    | Event
    | ModelState
    | CameraFit
    | Evidence
    | Audit
)


class Problems:
    """Each kind of problem once, with its first place and its count, so that memory stays bounded."""

    def __init__(self) -> None:
        self._places: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, cause: str, place: str = "") -> None:
        self._places.setdefault(cause, place)
        self._counts[cause] += 1

    def lines(self) -> list[str]:
        return [
            (f"{place}: " if place else "") + cause + (f" ({count} times)" if count > 1 else "")
            for (cause, place), count in zip(self._places.items(), self._counts.values(), strict=True)
        ]


@dataclass
class Recording:
    """A reader fills in the last fields, each before the first item that needs it."""

    path: Path
    topics: dict[str, str] = field(default_factory=dict)  # a bag's named topics, by imu, image, range, events
    problems: Problems = field(default_factory=Problems)
    assumptions: list[str] = field(default_factory=list)
    format: str = ""
    config: CompanionConfig | None = None  # only our own logs carry one
    event_resolution: tuple[int, int] | None = None  # width, height
    parameters: dict[str, int | float] = field(default_factory=dict)  # the board's, from a ULog
    imu_in_camera_axes: bool = False
    code: str = ""  # the fingerprint of the code that wrote one of our logs, from format version 2 on
    # Whether a ULog gives its arming and land detector. A core that hears them needs the motor outputs too.
    wants_status: bool = field(default=False, kw_only=True)
    calibration: CameraCalibration | None = field(default=None, kw_only=True)  # an EuRoC folder's own
    unpacked: Path | None = field(default=None, kw_only=True)  # from an archive, while it is being read

    @property
    def file(self) -> Path:
        """Where the data is. Messages name `path`."""
        return self.unpacked or self.path

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def cut_off(self, at_byte: int) -> None:
        self.problems.add("the file is cut off; all before that is kept", f"byte {at_byte}")

    def damaged(self, at_byte: int) -> None:
        self.problems.add("damaged data skipped", f"byte {at_byte}")
