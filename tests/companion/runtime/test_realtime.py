"""On a file that stands for the kernel's device."""

import os

from companion.runtime import realtime


def test_cores_are_kept_awake_by_one_request_that_ends_when_it_is_closed(tmp_path, monkeypatch):
    os.mkfifo(device := tmp_path / "device")
    monkeypatch.setattr(realtime, "_LATENCY_REQUESTS", device)
    with open(os.open(device, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as kernel:
        cores = realtime.AwakeCores()
        cores.keep(True)
        cores.keep(True)
        assert (kernel.read(9), kernel.read(9)) == (bytes(4), None)
        cores.keep(False)
        assert kernel.read(9) == b""


def test_it_does_without_the_device(tmp_path, monkeypatch):
    monkeypatch.setattr(realtime, "_LATENCY_REQUESTS", tmp_path / "absent")
    cores = realtime.AwakeCores()
    cores.keep(True)
    cores.close()
    assert not list(tmp_path.iterdir())
