"""Another package's own kind of fault."""

import re

import pytest

from sitl.scenario import load_scenario
from spinhold.errors import InputError
from tests.flights.flying import flown


@pytest.fixture
def package(tmp_path, monkeypatch, pytestconfig):
    """As installed, with the manual's example in it."""
    manual = (pytestconfig.rootpath / "docs/faults.md").read_text()
    (tmp_path / "my_faults.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    (record := tmp_path / "my_faults-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: my-faults\nVersion: 1.0\n")
    offered = "icing = my_faults:Icing\nmisnamed = my_faults:Icing\nbroken = absent_module:Thing\n"
    (record / "entry_points.txt").write_text("[spinhold.faults]\n" + offered)
    monkeypatch.syspath_prepend(tmp_path)


def test_it_flies_and_is_listed_like_one_of_ours(package):
    summary = flown(
        "failure.motor=0 companion_on=false", faults=[{"kind": "icing", "remaining": 0.2, "after_s": 1}]
    )
    assert (
        summary.outcome == "crashed"
        and summary.faults[0].items() >= {"kind": "icing", "remaining": 0.2}.items()
    )


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "icng"}, "unknown fault 'icng'; did you mean icing"),
        ({"kind": "icing", "remaning": 1}, "faults.0.remaning: unknown key; did you mean remaining"),
        ({"kind": "broken"}, "absent_module:Thing does not load: ModuleNotFoundError"),
        ({"kind": "misnamed"}, "whose kind is misnamed"),
    ],
)
def test_a_wrong_one_gets_one_line(package, fault, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(None, {"faults": [fault | {"after_s": 1}]})
