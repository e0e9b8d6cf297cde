"""What supervision has decided, as the other stages read it until supervision runs again."""

from companion.results import Phase
from companion.supervision.diagnosis import Diagnosis
from spinhold.structs import Struct


class Directive(Struct):
    phase: Phase
    motor: int  # that has failed, or 0
    is_engaged: bool  # the companion flies
    taken_s: float  # when that motor was given up
    watches: bool  # for a failure
    diagnosis: Diagnosis | None  # while the motor is on trial
