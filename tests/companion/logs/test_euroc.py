import cv2
import numpy as np
import pytest

from companion.analysis.replay import replay
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from spinhold.errors import InputError
from spinhold.samples import Frame, ImuSample, RangeSample

START_NS, TURN_RAD_S, FOCAL_PX = 1_700_000_000 * 10**9, 0.5, 150.0
SENSOR = f"""%YAML:1.0
T_BS: {{cols: 4, rows: 4, data: [0, -1, 0, 0, -1, 0, 0, 0, 0, 0, -1, 0, 0, 0, 0, 1]}}
resolution: [160, 120]
intrinsics: [{FOCAL_PX}, {FOCAL_PX}, 79.5, 59.5]
distortion_model: radial-tangential
"""


def write_folder(path, frames=6, gain=lambda _: 1.0):
    """A camera that turns on the spot, 2 m up. The IMU has z up."""
    noise = np.random.default_rng(0).integers(40, 180, (60, 60), np.uint8)
    ground, mav0 = cv2.resize(noise, (300, 300), interpolation=cv2.INTER_CUBIC), path / "mav0"
    for name in ("imu0", "cam0/data", "range0"):
        (mav0 / name).mkdir(parents=True)
    stamps = [START_NS + 5_000_000 * n for n in range(4 * frames + 1)]
    for n, stamp in enumerate(stamps[:-1:4]):
        warp = cv2.getRotationMatrix2D((149.5, 149.5), np.degrees(TURN_RAD_S * 0.02 * n), 1.0)
        image = cv2.warpAffine(ground, warp - ((0, 0, 70), (0, 0, 90)), (160, 120))
        cv2.imwrite(str(mav0 / f"cam0/data/{stamp}.png"), cv2.convertScaleAbs(image, alpha=gain(n)))
    for name, rows in {
        "imu0": [f"{stamp},0,0,{-TURN_RAD_S},0,0,9.81" for stamp in stamps],
        "cam0": [f"{stamp},{stamp}.png" for stamp in stamps[:-1:4]],
        "range0": [f"{stamp},2.0" for stamp in stamps[::4]],
    }.items():
        (mav0 / name / "data.csv").write_text("\r\n".join(["#timestamp [ns],...", *rows, ""]))
    (mav0 / "cam0/sensor.yaml").write_text(SENSOR)
    return mav0


def read(path):
    recording = Recording(path)
    return list(read_recording(recording)), recording


@pytest.mark.parametrize("named", [".", "mav0"])
def test_the_streams_come_in_order_and_in_our_axes(tmp_path, named):
    write_folder(tmp_path)
    items, recording = read(tmp_path / named)
    assert [sum(type(item) is kind for item in items) for kind in (ImuSample, Frame, RangeSample)] == [
        25,
        6,
        7,
    ]
    imu = [item for item in items if type(item) is ImuSample]
    assert np.diff([item.t_s for item in imu]) == pytest.approx(0.005, abs=1e-6)
    assert [*imu[0].gyro_rad_s, *imu[0].accel_mps2] == [0, 0, TURN_RAD_S, 0, 0, -9.81]
    assert recording.calibration.body_from_camera == ((0, -1, 0), (1, 0, 0), (0, 0, 1))
    assert recording.format == "EuRoC folder" and not recording.problems.lines()


@pytest.mark.parametrize("up", [*np.eye(3), *-np.eye(3)])
def test_any_axis_of_the_imu_may_point_up(tmp_path, up):
    (tmp_path / "imu0").mkdir()
    (tmp_path / "imu0/data.csv").write_text(
        "".join(f"{n}000000,{','.join(map(str, [*up, *9.81 * up]))}\n" for n in (1, 2))
    )
    assert [*read(tmp_path)[0][0].accel_mps2] == [0, 0, -9.81]


@pytest.mark.parametrize(
    ("file", "old", "new", "problem"),
    [
        ("imu0/data.csv", "010000000,0,0", "010000000,x,0", "imu0/data.csv: line 4: not a number"),
        ("imu0/data.csv", "010000000,0,0", "010000000", "imu0/data.csv: line 4: expected whole nanoseconds"),
        ("range0/data.csv", "1700000000020", "1900000000020", "range0/data.csv: line 3: a time that is over"),
        ("cam0/data.csv", "020000000.png", ".png", "cam0/data.csv: line 3: missing or unreadable image"),
        ("cam0/sensor.yaml", "intrinsics", "other", "cam0/sensor.yaml: intrinsics: Field required"),
        ("cam0/sensor.yaml", "T_BS: {", "T_BS: [", "cam0/sensor.yaml: unreadable"),
    ],
)
def test_a_bad_line_is_named_and_the_rest_is_kept(tmp_path, file, old, new, problem):
    path = write_folder(tmp_path) / file
    path.write_text(path.read_text().replace(old, new))
    items, recording = read(tmp_path)
    assert len(items) >= 37 and [line[: len(problem)] for line in recording.problems.lines()] == [problem]


def test_a_folder_with_no_data_is_refused_in_one_line(tmp_path):
    (tmp_path / "mav0/imu0").mkdir(parents=True)
    with pytest.raises(InputError, match=r"nothing to read: imu0/data\.csv: No such file"):
        read(tmp_path)


@pytest.mark.parametrize(
    "gain", [lambda _: 1.0, lambda n: 1.0 + 0.35 * np.sin(0.3 * n)], ids=["steady", "hunting"]
)
def test_replay_tracks_the_images_and_the_camera_sees_the_gyros_turn_whatever_the_exposure(tmp_path, gain):
    write_folder(tmp_path / "in", 110, gain)
    summary = replay(tmp_path / "in", tmp_path / "out")
    assert summary["tracked_share"] > 0.93 and summary["feature_life_s"] > 1.0
    assert summary["camera_turn_per_gyro_turn"] == pytest.approx(1.0, abs=0.01)


def test_a_gyro_that_reads_too_much_shows_against_the_camera(tmp_path):
    path = write_folder(tmp_path / "in", 110) / "imu0/data.csv"
    path.write_text(path.read_text().replace(f"{-TURN_RAD_S}", f"{-TURN_RAD_S / 0.9}"))
    assert replay(tmp_path / "in", tmp_path / "out")["camera_turn_per_gyro_turn"] == pytest.approx(
        0.9, abs=0.02
    )


def test_without_a_range_file_the_replay_says_what_it_cannot_estimate(tmp_path):
    mav0 = write_folder(tmp_path / "in")
    (mav0 / "range0").rename(mav0 / "other")
    summary = replay(tmp_path / "in", tmp_path / "out")
    assert not summary["problems"] and "no range to give the images a scale" in summary["missing"][0]


@pytest.mark.parametrize(("separator", "frame"), [(",", "_RS_S"), (";", "_RS_S"), ("\t", "_RS_S"), (",", "")])
def test_columns_go_by_the_header_with_any_usual_separator(tmp_path, separator, frame):
    names = [*(f"{kind}{frame}_{axis} [unit]" for kind in "aw" for axis in "xyz"), "timestamp [ns]"]
    rows = [
        names,
        *(["0", "0", "-9.81", "0.1", "0.2", "0.3", str(START_NS + n * 5_000_000)] for n in range(9)),
    ]
    (write_folder(tmp_path) / "imu0/data.csv").write_text("".join(separator.join(row) + "\n" for row in rows))
    samples = [item for item in read(tmp_path)[0] if type(item) is ImuSample]
    assert len(samples) == 9 and samples[0].gyro_rad_s.tolist() == [0.1, 0.2, 0.3]


def test_a_time_with_thousands_separators_is_not_taken_for_a_nanosecond(tmp_path):
    (write_folder(tmp_path) / "range0/data.csv").write_text(f"#timestamp [ns],range [m]\n{START_NS:,},2.0\n")
    items, recording = read(tmp_path)
    assert not any(type(item) is RangeSample for item in items)
    assert "more columns than the header" in recording.problems.lines()[0]


@pytest.mark.parametrize("text", ["", "#timestamp [ns],range [m]\n"])
def test_a_file_with_no_samples_is_named(tmp_path, text):
    (write_folder(tmp_path) / "range0/data.csv").write_text(text)
    (line,) = read(tmp_path)[1].problems.lines()
    assert "no samples" in line and "range0/data.csv" in line
