from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from companion.config import CompanionConfig, LogConfig
from companion.logs.logbook import Logbook


def test_a_second_companion_leaves_the_folder_alone_and_says_so(vehicle, tmp_path):
    config = CompanionConfig(vehicle=vehicle, log=LogConfig(folder=str(tmp_path)))

    def another():
        with closing(Logbook(config, True)) as logbook:
            return logbook.take_problem()

    with ThreadPoolExecutor(1) as elsewhere:
        with closing(Logbook(config, True)):
            assert "another run is writing here" in elsewhere.submit(another).result()
            assert len(list(tmp_path.iterdir())) == 1
        assert elsewhere.submit(another).result() == ""
