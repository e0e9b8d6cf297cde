"""Reads our own flight log."""

import json
import struct
from collections.abc import Container, Iterator

from mcap.records import Channel, Message, Metadata

from companion.config import CompanionConfig
from companion.logs.messages import CODECS, FORMAT_NAME, FORMAT_VERSION, READABLE_VERSIONS, Codec, Dropped
from companion.logs.readers.mcap_file import mcap_records
from companion.logs.recording import Item, Recording
from spinhold.errors import InputError
from spinhold.settings import validate


def read_flight_log(recording: Recording, kinds: Container[type] | None = None) -> Iterator[Item]:
    """Exactly the items that were recorded, in their order; all of them, or only those of `kinds`."""
    recording.format = "Spinhold log"
    by_topic = {codec.topic: codec for codec in CODECS}
    codecs: dict[int, Codec] = {}
    dropped: list[Dropped] = []  # the first and the last
    for record in mcap_records(recording.file, recording):
        if isinstance(record, Message):
            if recording.config is None:
                cause = (
                    "its start is damaged"
                    if recording.problems.lines()
                    else "not a Spinhold log or a ROS bag"
                )
                raise InputError(f"{recording.path}: an MCAP file, but {cause}")
            try:
                codec = codecs[record.channel_id]
                if kinds is not None and codec.kind not in kinds and codec.kind is not Dropped:
                    continue
                item = codec.decode(record.data)
            except (KeyError, ValueError, struct.error):
                recording.problems.add("unreadable message skipped", f"{record.log_time * 1e-9:.3f} s")
                continue
            if isinstance(item, Dropped):
                dropped[1:] = [item]
            else:
                yield item
        elif isinstance(record, Channel) and record.topic in by_topic:
            codecs[record.id] = by_topic[record.topic]
        elif isinstance(record, Metadata) and record.name == FORMAT_NAME:
            recording.config = _config(record.metadata, recording)
            recording.code = record.metadata.get("code", "")
            if recording.config.camera.calibration:
                recording.event_resolution = recording.config.camera.calibration.resolution
    if dropped:
        recording.problems.add(
            f"the log left out {dropped[-1].camera} camera samples and {dropped[-1].other} other records",
            f"from {dropped[0].t_s:.1f} s",
        )


def _config(metadata: dict[str, str], recording: Recording) -> CompanionConfig:
    if (version := metadata.get("version")) not in READABLE_VERSIONS:
        raise InputError(
            f"{recording.path}: log version {version!r:.20}; this program reads up to {FORMAT_VERSION}"
        )
    try:
        data = json.loads(metadata["config"])
    except (KeyError, ValueError, RecursionError):
        raise InputError(f"{recording.path}: the configuration inside the log is damaged") from None
    return validate(CompanionConfig, data, f"{recording.path}: its configuration")
