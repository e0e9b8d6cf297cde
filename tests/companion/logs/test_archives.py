import gzip
import io
import shutil
import tarfile
import zipfile
from types import SimpleNamespace

import pytest

from companion.analysis.report import write_report
from companion.logs.finding import find_logs
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from spinhold.errors import InputError
from tests.companion.logs.recordings import write_mcap
from tests.companion.logs.test_flight_log import EVERYTHING

IMU_CSV = b"#t,wx,wy,wz,ax,ay,az\n" + b"".join(b"%d,0,0,0,0,0,9.8\n" % (n * 4e6) for n in range(1, 50))


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("a.ulg")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def read(path, content=None):
    if content:
        path.write_bytes(content)
    recording = Recording(path)
    return [(type(item), item.t_s) for item in read_recording(recording)], recording.problems.lines()


@pytest.mark.parametrize("name", ["healthy-outputs-250hz.ulg", "whole-raw-imu.tlog", "ten-bit-frames.aedat4"])
def test_a_packed_log_reads_as_the_log_does(shared_data, tmp_path, name):
    data, plain = (shared_data / "faults" / name).read_bytes(), read(shared_data / "faults" / name)
    from_a_mac = {f"logs/{name}": data, f"__MACOSX/logs/._{name}": b"x", "logs/notes.txt": b"windy"}
    assert read(tmp_path / f"{name}.gz", gzip.compress(data, 1)) == plain
    assert read(tmp_path / "a.zip", zipped(from_a_mac)) == plain


def test_a_zipped_folder_is_one_recording(tmp_path):
    assert len(read(tmp_path / "a.zip", zipped({"run/mav0/imu0/data.csv": IMU_CSV}))[0]) == 49


def test_what_comes_before_a_cut_is_kept(shared_data, tmp_path):
    whole = read(path := shared_data / "faults/healthy-outputs-250hz.ulg")[0]
    packed = gzip.compress(path.read_bytes(), 1)
    items, problems = read(tmp_path / "a.gz", packed[: len(packed) * 3 // 4])
    assert 0.5 * len(whole) < len(items) < len(whole) and "the archive is cut off" in problems[0]


def test_a_packed_log_gets_a_report_and_is_found_in_a_folder(tmp_path):
    (packed := tmp_path / "a.mcap.gz").write_bytes(
        gzip.compress(write_mcap(tmp_path / "a", EVERYTHING).read_bytes())
    )
    assert write_report(packed) == tmp_path / "a.mcap.html" and find_logs([tmp_path]) == [packed]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"ULogEnc\x01" + bytes(300), "an encrypted ULog"),
        (gzip.compress(b"ULogEnc\x01" + bytes(300)), "an encrypted ULog"),
        (gzip.compress(b"ULog")[:11], "the archive is cut off or damaged"),
        (gzip.compress(b""), "the file is empty"),
        (zipped({"a.ulg": b"a"})[:40], "a .zip that is cut off or damaged"),
        (zipped({"a.ulg": b"a", "b.ulg": b"b"}), "holds 2 recordings"),
        (zipped({"../a.ulg": b"a", "/tmp/b.ulg": b"b"}), "holds no recording"),
        (tarred(b"ULog"), "a tar file"),
        (gzip.compress(gzip.compress(b"ULog")), "a tar file, or one archive inside another"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_opened_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"^{tmp_path}/log: {cause}"):
        read(tmp_path / "log", content)


def test_unpacking_does_not_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=201 << 20))
    with pytest.raises(InputError, match="too large to unpack"):
        read(tmp_path / "a.gz", gzip.compress(bytes(2 << 20)))
