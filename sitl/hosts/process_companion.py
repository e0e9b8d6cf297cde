"""Hosts `spinhold run` as its own process: MAVLink through a pseudo-terminal, the camera over loopback."""

import select
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import yaml

from companion.config import CompanionConfig
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from mavlink_bridge.link.wire import Wire, mavlink, message_id
from sitl.hosts.cables import SerialCable, TimedCable
from sitl.hosts.camera_server import CameraServer
from sitl.hosts.onboard import Record
from spinhold.errors import InputError
from spinhold.samples import CameraSample
from spinhold.settings import merged
from spinhold.textfile import user_path

_START_TIMEOUT_S = 600.0  # it may have to compile


class ProcessCompanion:
    def __init__(
        self,
        config: CompanionConfig,
        folder: Path,
        log_path: Path | None,
        wall_time_s: Callable[[float], float],
        cable: SerialCable | TimedCable | None = None,
    ) -> None:
        """`wall_time_s` gives the Unix time that a simulated time stands for."""
        self.record = Record()
        self.latencies_s: list[float] = []  # from writing an IMU sample to the command that answers it
        self._folder, self._log_path, self._wall_time_s = folder, log_path, wall_time_s
        self._cable = cable or SerialCable()
        self._wire = Wire(0, 0)
        self._imu_written_s: float | None = None
        self._flying = False
        overrides = {"link.url": self._cable.url}
        self._camera = None
        if config.camera.kind != "none" and config.camera.calibration:
            self._camera = CameraServer(config.camera.calibration, config.camera.kind)
            overrides["camera.source"] = self._camera.source
        self._logs = (
            user_path(config.log.folder) if "folder" in config.log.model_fields_set else folder / "logs"
        )
        self._older_logs = set(self._logs.glob("*.mcap"))
        overrides["log.folder"] = str(self._logs.absolute())
        path = folder / "companion.yaml"
        path.write_text(yaml.safe_dump(merged(config.model_dump(mode="json"), overrides)))
        with (folder / "companion.txt").open("wb") as console:
            command = [sys.executable, "-m", "companion.cli", "run", "--config", str(path)]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=console
            )
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        while not select.select([self._cable], [], [], 0.1)[0]:  # its first heartbeat
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                self.close()
                raise InputError(f"spinhold run did not start: {self.console().strip().splitlines()[-1:]}")

    def console(self) -> str:
        return (self._folder / "companion.txt").read_text(errors="replace")

    def show(self, delivered_s: float, sample: CameraSample) -> None:
        if self._camera:
            self._camera.send(sample, self._wall_time_s(sample.t_s))

    def run(self, arrivals: list[tuple[float, bytes]], until_s: float) -> list[tuple[float, bytes]]:
        leaving = []
        for arrival_s, data in arrivals:
            leaving += self._listen(arrival_s)
            is_imu = len(data) > 10 and message_id(data) == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU
            if is_imu and self._imu_written_s is None:  # an unanswered sample goes on counting
                self._imu_written_s = time.time()
            self._cable.write(data)
        return leaving + self._listen(until_s)

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(2.0)
        except subprocess.TimeoutExpired:  # it is flying
            self.process.kill()
        self.process.communicate()  # its sidecar holds the pipe until the log is finished
        self._cable.close()
        if self._camera:
            self._camera.close()
        logs = sorted(set(self._logs.glob("*.mcap")) - self._older_logs)  # a restart of the sidecar adds one
        for path in logs:
            for item in read_recording(Recording(path)):
                self.record.note(item)
        if logs and self._log_path:
            shutil.copy(max(logs, key=lambda path: path.stat().st_size), self._log_path)

    def _listen(self, until_s: float) -> list[tuple[float, bytes]]:
        heard = []
        while select.select([self._cable], [], [], max(0.0, self._wall_time_s(until_s) - time.time()))[0]:
            now_s, data = self._cable.read()
            t_s = min(until_s, until_s + now_s - self._wall_time_s(until_s))
            for message in self._wire.parse(data):
                heard.append((t_s, bytes(message.get_msgbuf())))
                if message.get_msgId() == mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET:
                    self._note_command(now_s, flying=bool(message.body_yaw_rate))
        return heard

    def _note_command(self, now_s: float, flying: bool) -> None:
        written_s, was_flying, self._flying = self._imu_written_s, self._flying, flying
        if written_s and now_s > written_s:
            self._imu_written_s = None
            self.latencies_s += [now_s - written_s] if flying and was_flying else []
