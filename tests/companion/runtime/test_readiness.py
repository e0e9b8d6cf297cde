"""What the operator hears of readiness."""

from companion.config import CompanionConfig
from companion.runtime.readiness import Readiness
from tests.mavlink_bridge.test_board import Rig


def test_a_warning_waits_for_a_board_that_starts_late_and_is_then_said_once(vehicle, tmp_path):
    rig, lines = Rig(tmp_path), []
    rig.start(acts=False, switch_channel=7)
    readiness = Readiness(CompanionConfig(vehicle=vehicle), rig.board)

    def listen():
        lines.extend(text for text, _ in readiness.lines(rig.t_s))

    while rig.t_s < 5.0:
        rig.t_s += 0.1
        rig.board.poll(rig.t_s)
        listen()
    assert lines == ["not ready: no PX4 with system id 1"]
    rig.run(8.0, listen)
    assert lines[1].startswith("Spinhold watching") and lines.count("warning: no switch on channel 7") == 1
