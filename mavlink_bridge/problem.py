"""Something that the operator must hear of, with its fix."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    text: str  # at most 39 characters, to fit a STATUSTEXT after "not ready: "
    fix: str
    stops_takeover: bool = True  # if not, the vehicle should not take off, but is still rescued if it does
    stops_watching: bool = False  # it cannot even tell a failure
