import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from companion.cli.plan import plan as plan_command
from mavlink_bridge.plans.plan import MissionItem
from mavlink_bridge.plans.plan_file import MAX_PLAN_BYTES, read_plan
from spinhold.errors import InputError

WPL = """QGC WPL 110
0\t1\t0\t16\t0\t0\t0\t0\t47.1\t8.1\t400\t1
1\t0\t3\t22\t0\t0\t0\t0\t0\t0\t10\t1
2\t0\t3\t16\t0\t0\t0\t0\t47.2\t8.2\t10\t1
3\t0\t0\t177\t2\t3\t0\t0\t0\t0\t0\t1
4\t0\t3\t21\t0\t0\t0\t0\t0\t0\t0\t1
"""
TRIANGLE = [[47.0, 8.0], [47.5, 8.0], [47.0, 8.5]]


def simple(command=16, frame=3, params=(0, 0, 0, None, 47.2, 8.2, 10), **more):
    return {"type": "SimpleItem", "command": command, "frame": frame, "params": list(params), **more}


def plan_text(*items, **more):
    mission = {"version": 2, "plannedHomePosition": [47.1, 8.1, 400], "items": list(items)}
    return json.dumps({"fileType": "Plan", "version": 1, "mission": mission, **more}, indent=1)


FULL = plan_text(
    simple(22, doJumpId=7),
    {
        "type": "ComplexItem",
        "complexItemType": "CorridorScan",
        "TransectStyleComplexItem": {"Items": [simple(doJumpId=8), simple(frame=0, doJumpId=9)]},
    },
    simple(177, 2, [9, 1, 0, 0, 0, 0, 0]),
    geoFence={
        "version": 2,
        "polygons": [{"inclusion": True, "polygon": TRIANGLE}, {"inclusion": False, "polygon": TRIANGLE}],
        "circles": [
            {"inclusion": flag, "circle": {"center": [47.3, 8.3], "radius": 25}} for flag in (True, False)
        ],
    },
    rallyPoints={"version": 2, "points": [[47.15, 8.15, 12]]},
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("plans") / "mission"

    def read_text(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_plan(path)

    return read_text


@pytest.mark.parametrize(
    ("name", "commands"),
    [
        ("simple.plan", [22, 16, 2000, 16, 16, 20]),
        ("survey.plan", [530, 16, 206, 16, 206, 16, 16, 16, 16, 206, 16, 16, 206]),
        ("mission-planner.txt", [22, 16, 16, 20]),
    ],
)
def test_real_files(shared_data, name, commands):
    assert [item.command for item in read_plan(shared_data / "plans" / name).items] == commands


def test_a_real_structure_scan_is_refused_by_name(shared_data):
    with pytest.raises(InputError, match=r"mission.items\[1\]: StructureScan stores no mission items"):
        read_plan(shared_data / "plans" / "structure-scan.plan")


def test_a_plan_is_flattened_with_its_jump_fence_and_rally_point(read):
    plan = read(FULL)
    assert [(item.command, item.frame) for item in plan.items] == [(22, 3), (16, 3), (16, 0), (177, 2)]
    assert math.isnan(plan.items[0].params[3])
    assert plan.items[3].params[:2] == (2, 1)
    assert plan.home == (47.1, 8.1, 400)
    assert plan.rally == (MissionItem(5100, 3, (0, 0, 0, 0, 47.15, 8.15, 12)),)
    assert [item.command for item in plan.fence] == [5001] * 3 + [5002] * 3 + [5003, 5004]
    assert plan.fence[1].params == (3, 0, 0, 0, 47.5, 8.0, 0)
    assert plan.fence[7].params == (25, 0, 0, 0, 47.3, 8.3, 0)


def test_an_older_plan_has_coordinates_apart_and_one_fence_polygon(read):
    item = simple(params=[1, 2, 3, 4], coordinate=[47.2, 8.2, 10])
    plan = read(plan_text(item, geoFence={"version": 1, "polygon": TRIANGLE}))
    assert plan.items[0].params == (1, 2, 3, 4, 47.2, 8.2, 10)
    assert [item.command for item in plan.fence] == [5001] * 3


def test_a_home_row_is_dropped_and_jumps_and_zero_positions_follow(read):
    plan = read(WPL)
    takeoff, _, jump, land = plan.items
    assert plan.home == (47.1, 8.1, 400)
    assert takeoff.params[4:] == (47.1, 8.1, 10)
    assert (jump.params[0], jump.frame, jump.upload_frame) == (1, 0, 2)
    assert (land.params[4:], land.upload_frame) == ((47.2, 8.2, 0), 3)


def test_a_first_waypoint_above_home_is_no_home_row(read):
    plan = read(WPL.replace("0\t1\t0\t16", "0\t1\t3\t16"))
    assert (plan.home, len(plan.items), plan.items[3].params[0]) == (None, 5, 2)


@pytest.mark.parametrize("text", [WPL, FULL], ids=["wpl", "plan"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_other_ways_of_saving_give_the_same_plan(read, text, encoding):
    changed = "\n" + text.lower().replace("\t", "  ").replace("\n", " \r\n\r\n")
    assert repr(read(changed, encoding)) == repr(read(text))


REFUSALS = [
    (plan_text(simple(84)), r"items\[0\]: .* NAV_VTOL_TAKEOFF \(84\)"),
    (plan_text(simple(65000)), r"unknown \(65000\)"),
    (plan_text(simple(frame=10)), "GLOBAL_TERRAIN_ALT"),
    (plan_text(simple(params=[0, 0, 0, 0, 91, 8, 10])), "latitude must be from -90 to 90, not 91"),
    (plan_text(simple(params=[0, 0, 0, 0, 47, 8, None])), "altitude must be a number"),
    (plan_text(simple(params=[0, 0, 0, 0, 0, 0, 10])), "has no position"),
    (plan_text(simple(params=[1e300, 0, 0, 0, 47, 8, 10])), "too large"),
    (plan_text(simple(params=[0, 0, 0, 0, "47", 8, 10])), r"params\[4\]: expected a number"),
    (plan_text(simple(autoContinue=False), simple()), "autocontinue is off"),
    (plan_text(simple(177, 2, [5, 1, 0, 0, 0, 0, 0])), "jumps to 5, which names 0 items"),
    (plan_text({"type": "ComplexItem", "complexItemType": "survey"}), "survey stores no mission items"),
    (plan_text(), "no items"),
    (
        plan_text(simple(), geoFence={"polygons": [{"inclusion": True, "polygon": TRIANGLE[:2]}]}),
        "3 vertices",
    ),
    (plan_text(simple(), geoFence={"version": 3}), "geoFence.version: 3 is not supported"),
    (plan_text(simple(), FILETYPE="Plan"), "given twice"),
    (FULL[:500], "cut short"),
    ("[" * 100_000, "line 1: nested deeper than 20"),
    (" " * MAX_PLAN_BYTES + FULL, "larger than the limit"),
    (plan_text(*[0] * 10_001), "more than the limit of 10000 items"),
    (WPL.replace("110", "120"), "only `QGC WPL 110`"),
    (WPL.replace("47.2", "47,2"), "line 4: expected a number, not '47,2'; write a decimal point"),
    (WPL.replace("\n2\t", "\n3\t"), "line 4: item 3 is out of sequence"),
    (WPL.replace("\t3\t16\t", "\t3\t82\t"), "line 4: .*NAV_SPLINE_WAYPOINT"),
    (WPL[:-4], "line 6: expected 12 columns"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_place_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(
    st.sampled_from([WPL, FULL]),
    st.lists(
        st.tuples(
            st.integers(0, 400), st.sampled_from(["null", "[]", "{}", "1e999", "-1", "nan", '"x"', "true"])
        )
    ),
)
def test_a_damaged_file_gives_a_flyable_plan_or_one_line(read, text, damage):
    pieces = text.replace(",", " , ").replace("\t", " ").replace("\n", " \n ").split(" ")
    numbers = [index for index, piece in enumerate(pieces) if piece[:1].isdigit()]
    for index, replacement in damage[:2]:
        pieces[numbers[index % len(numbers)]] = replacement
    try:
        plan = read(" ".join(pieces))
    except InputError as error:
        assert "mission: " in str(error) and "\n" not in str(error)
    else:
        placed = [item for item in plan.items + plan.rally + plan.fence if item.upload_frame != 2]
        assert all(abs(item.params[4]) <= 90 and math.isfinite(sum(item.params[4:])) for item in placed)


def test_the_command_prints_strict_json_or_a_table(tmp_path, capsys):
    path = tmp_path / "a.plan"
    path.write_text(FULL)
    plan_command(path, as_json=True)
    content = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert content["items"][0] == {"command": 22, "frame": 3, "params": [0, 0, 0, None, 47.2, 8.2, 10]}
    assert (len(content["rally"]), len(content["fence"])) == (1, 8)
    plan_command(path)
    assert "47.2000000, 8.2000000, 10.0 m above sea level" in capsys.readouterr().out
