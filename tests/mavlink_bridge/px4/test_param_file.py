import pytest
from hypothesis import given
from hypothesis import strategies as st

from mavlink_bridge.px4.param_file import ParamFile, format_params, read_params, write_params
from spinhold.errors import InputError

TEXT = (
    "# Version: 1.16.0 dev\n#\n2\t1\tMC_AIRMODE\t2\t6\n2\t1\tMC_ROLLRATE_K\t1.000\t9\n2\t100\tCAM_EV\t3\t1\n"
)


def test_a_real_file(shared_data):
    params = read_params(shared_data / "params" / "px4-1.7.params")
    assert (params.firmware, params.system_id, len(params.values)) == ((1, 7, 2), 1, 731)
    assert repr([params.values["BAT_N_CELLS"], params.values["BAT_CAPACITY"]]) == "[3, -1.0]"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [TEXT, TEXT.lower().replace("\t", "   ").replace("\n", " \r\n\r\n")])
def test_other_ways_of_saving_give_the_same_values(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert repr(read_params(tmp_path / "a")) == repr(
        ParamFile({"MC_AIRMODE": 2, "MC_ROLLRATE_K": 1.0}, 2, (1, 16, 0))
    )


@given(
    st.dictionaries(
        st.text("ABZ09_", min_size=1, max_size=16),
        st.integers(-(2**31), 2**31 - 1) | st.floats(width=32, allow_infinity=False),
        min_size=1,
    ),
    st.text("ab #\t\n", max_size=300),
)
def test_what_is_written_reads_back_with_its_types(tmp_path_factory, values, reason):
    path = tmp_path_factory.getbasetemp() / "new folder" / "round-trip.params"
    params = ParamFile(values, 7, (1, 15, 4))
    write_params(path, params, reason, dict.fromkeys(values, reason))
    assert repr(read_params(path)) == repr(params)
    # QGroundControl skips lines that start with `#`, and needs exactly five tab-separated fields in the rest.
    assert all(line[0] == "#" or line.count("\t") == 4 for line in path.read_text().splitlines())


def test_a_reason_stands_above_its_value():
    text = format_params(ParamFile({"THR_MDL_FAC": 0.7}), reasons={"THR_MDL_FAC": "The thrust curve."})
    assert text.endswith("# The thrust curve.\n1\t1\tTHR_MDL_FAC\t0.7\t9\n")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,1", "line 6: expected 5 columns"),
        ("2 1 A 0,5 9", "line 6: A: expected a number, not '0,5'; write a decimal point"),
        ("2 1 A 0.5 6", "expected a whole number"),
        ("2 1 A 2147483648 6", "does not fit a 32-bit integer"),
        ("2 1 A 1e39 9", "does not fit a 32-bit float"),
        ("2 1 A 1 2", "type 2"),
        ("3 1 A 1 6", "rows above are for vehicle 2"),
        ("2 1 mc_airmode 1 6", "MC_AIRMODE: given twice, as 2 and 1"),
        ("2 1 A_NAME_THAT_IS_TOO_LONG 1 6", "not a parameter's name"),
        pytest.param("#" * (1 << 20), "larger than the limit", id="large"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, row, cause):
    (tmp_path / "a").write_text(TEXT + row)
    with pytest.raises(InputError, match=cause):
        read_params(tmp_path / "a")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text(TEXT)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_params(tmp_path / "a", ParamFile({"A": 1}))
    assert (tmp_path / "a").read_text() == TEXT


@pytest.mark.parametrize(
    "text",
    [
        "CA_ROTOR_COUNT   4.000000\nCOM_FLIGHT_UUID  16777217\nMPC_THR_HOVER    0.500000\n",
        "#NOTE: 29.12.2026\nCA_ROTOR_COUNT,4\nCOM_FLIGHT_UUID,16777217\nMPC_THR_HOVER,0.5 # measured\n",
        "CA_ROTOR_COUNT,4\ntimestamp,0\nCOM_FLIGHT_UUID,16777216,16777217\ntimestamp,0,88\nMPC_THR_HOVER,0.5\n",
        '"CA_ROTOR_COUNT","4",,\n"COM_FLIGHT_UUID", "16777217",,\n"MPC_THR_HOVER","0.5",,\n,,,\n',
        "CA_ROTOR_COUNT;4\nCOM_FLIGHT_UUID = 16777217\nMPC_THR_HOVER\t0.5\n",
    ],
    ids=["MAVProxy", "Mission Planner", "ulog_params", "spreadsheet", "typed"],
)
def test_names_and_values_alone_are_read(tmp_path, text):
    (tmp_path / "a").write_text(text)
    values = {"CA_ROTOR_COUNT": 4, "COM_FLIGHT_UUID": 16777217, "MPC_THR_HOVER": 0.5}
    assert repr(read_params(tmp_path / "a")) == repr(ParamFile(values))


def test_a_decimal_comma_is_not_taken_for_two_values(tmp_path):
    (tmp_path / "a").write_text("CA_ROTOR_COUNT,4\nMPC_THR_HOVER,0,45\n")
    with pytest.raises(InputError, match="line 2: MPC_THR_HOVER: is 0,45 one value or two"):
        read_params(tmp_path / "a")
    (tmp_path / "a").write_text("COM_FLIGHT_UUID,44,45\nMPC_THR_HOVER,0.5\n")
    assert read_params(tmp_path / "a").values["COM_FLIGHT_UUID"] == 45


@pytest.mark.parametrize("name", ["name-comma-value.param", "name-space-value.parm"])
def test_other_ground_stations_files_are_read(shared_data, name):
    values = {"CA_ROTOR_COUNT": 4, "IMU_GYRO_RATEMAX": 800, "MPC_THR_HOVER": pytest.approx(0.45)}
    assert read_params(shared_data / "faults" / name).values == values


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B;0,45", "decimal point"),
        ('B,"0,45"', "decimal point"),
        ("B\t0,45", "decimal point"),
        ("B", "a value"),
    ],
)
def test_a_name_with_no_plain_value_is_refused(tmp_path, row, cause):
    (tmp_path / "a").write_text(f"A,1\n{row}\n")
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_params(tmp_path / "a")
