from pathlib import Path

import pytest

from companion.logs.readers.ulog_motors import MotorSources
from companion.logs.recording import Recording

ON_AUX = {f"PWM_AUX_FUNC{n}": 100 + n for n in range(1, 5)}


@pytest.mark.parametrize(("of_the_io_chip", "instance"), [({"PWM_MAIN_FAIL1": -1}, 1), ({}, 0)])
def test_aux_outputs_are_the_first_instance_on_a_board_with_no_io_chip(of_the_io_chip, instance):
    recording = Recording(Path("flight.ulg"))
    recording.parameters.update(ON_AUX | of_the_io_chip)
    assert MotorSources(recording).bank == instance
