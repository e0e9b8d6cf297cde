"""The compiled step's decoder and encoder against pymavlink's own, and on bytes that are damaged."""

import hashlib
import math

import numpy as np
import pytest
from fastcrc.crc16 import mcrf4xx
from hypothesis import given
from hypothesis import strategies as st

from companion.config import CompanionConfig, LinkConfig
from companion.runtime.app import Companion
from mavlink_bridge.link.digests import checksum, sha256_start
from mavlink_bridge.link.wire import Wire, mavlink
from mavlink_bridge.px4.mixer import OutputMap
from mavlink_bridge.px4.offboard import Offboard
from spinhold.samples import AutopilotAttitude, BaroSample, ImuSample, MotorOutputs, RangeSample

KEY, CHANNELS = bytes(range(32)), (3, 1, 8, 6)
SENSED = ImuSample, BaroSample, MotorOutputs, RangeSample, AutopilotAttitude
floats = st.floats(-100, 100, width=32)


class Pymavlink(mavlink.MAVLink):
    """With none of our code."""

    def __init__(self, component=1, key=None, timestamp=2**47):
        super().__init__(self, 1, component)
        self.packets = []
        self.signing.secret_key, self.signing.sign_outgoing, self.signing.timestamp = (
            key,
            bool(key),
            timestamp,
        )

    def write(self, packet):
        self.packets.append(bytes(packet))

    def take(self):
        packets, self.packets = self.packets, []
        return packets

    def imu(self, t_s, gyro=(0, 0, 0), accel=(0, 0, -9.75), altitude_m=None, **options):
        fields = 63 if altitude_m is None else mavlink.HIGHRES_IMU_UPDATED_PRESSURE_ALT
        self.highres_imu_send(
            round(t_s * 1e6), *accel, *gyro, *[0] * 5, altitude_m or 0, 0, fields, **options
        )


def greeted(vehicle, board, **link):
    """A companion that has heard PX4, and the samples that it records."""
    config = CompanionConfig(vehicle=vehicle, keep_learned=False, link=LinkConfig(imu_delay_s=0.0, **link))
    companion = Companion(config, lambda item: isinstance(item, SENSED) and samples.append(item), None)
    companion.board.intake.decoder.outputs, samples = OutputMap.of({}, "PWM_AUX", CHANNELS), []
    board.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 0)
    companion.receive(board.take()[0], 0.0)
    return companion, samples


@pytest.fixture(scope="module")
def signing(tmp_path_factory):
    (path := tmp_path_factory.mktemp("key") / "key").write_text(KEY.hex())
    return {"signing_key_file": str(path), "autopilot_signs": True}


def test_the_checksum_and_the_hash_are_the_libraries_at_every_length():
    data, key = np.random.default_rng(0).integers(0, 256, 280, np.uint8), np.frombuffer(KEY, np.uint8).copy()
    for length in range(len(data)):
        part = data[:length]
        assert checksum(part, 77) == mcrf4xx(part.tobytes() + bytes([77]))
        assert sha256_start(key, part) == int.from_bytes(hashlib.sha256(KEY + part.tobytes()).digest()[:6])


@given(
    motion=st.lists(floats, min_size=7, max_size=7),
    pulses=st.lists(st.integers(900, 2100), min_size=8, max_size=8),
    range_cm=st.integers(0, 1300),
    form=st.sampled_from(["version 1", "version 2", "signed"]),
)
def test_the_step_reads_what_pymavlink_wrote(vehicle, signing, motion, pulses, range_cm, form):
    board, old = Pymavlink(key=KEY if form == "signed" else None), {"force_mavlink1": form == "version 1"}
    companion, samples = greeted(vehicle, board, **signing if form == "signed" else {})
    board.imu(0.05, motion[:3], motion[3:6], motion[6], **old)
    board.servo_output_raw_send(51_000, 1, *pulses, **old)
    board.distance_sensor_send(52, 10, 1200, range_cm, 0, 0, mavlink.MAV_SENSOR_ROTATION_PITCH_270, 0, **old)
    board.attitude_quaternion_send(53, 0.5, -0.5, 0.5, 0.5, 0, 0, 0, **old)
    companion.receive(b"".join(board.take()), 0.1)
    baro, imu, motors, distance, attitude = samples
    assert [each.t_s for each in samples] == pytest.approx([0.05, 0.05, 0.051, 0.052, 0.053])
    assert [*imu.gyro_rad_s, *imu.accel_mps2, baro.altitude_m] == motion
    assert motors.outputs == pytest.approx([min(max(pulses[n - 1] / 1000 - 1, 0), 1) for n in CHANNELS])
    assert distance.range_m == pytest.approx(
        range_cm / 100 if 10 < range_cm < 1200 else math.nan, nan_ok=True
    )
    assert attitude.world_from_body.tolist() == [0.5, -0.5, 0.5, 0.5]


@given(
    setpoints=st.lists(st.tuples(floats, floats, floats, floats), min_size=2, max_size=4),
    signed=st.booleans(),
)
def test_a_command_has_the_bytes_that_pymavlink_would_send_between_other_messages(setpoints, signed):
    wire, theirs = Wire(1, 191), Pymavlink(191, KEY if signed else None)
    if signed:
        wire.sign(KEY, 0.0)
        wire.mav.signing.timestamp = theirs.signing.timestamp
    offboard, wire.mav.seq, theirs.seq = Offboard(wire, 1), 254, 254
    for setpoint in setpoints:
        offboard.command(setpoint, False, 4_294_968.0)
        theirs.set_attitude_target_send(704, 1, 1, 128, (1, 0, 0, 0), *setpoint)
        for mav in (wire.mav, theirs):
            mav.heartbeat_send(1, 2, 3, 4, 5)
    assert wire.drain() == theirs.take()


def test_where_signatures_are_needed_a_sample_counts_once_and_only_with_a_good_one(vehicle, signing):
    companion, samples = greeted(vehicle, board := Pymavlink(key=KEY), **signing)
    senders = Pymavlink(), Pymavlink(key=bytes(32)), Pymavlink(key=KEY, timestamp=1), board
    for sender in senders:
        sender.imu(0.05)
    *refused, good = (sender.take()[0] for sender in senders)
    companion.receive(b"".join(refused), 0.1)
    assert not samples
    companion.receive(good + good, 0.1)
    assert len(samples) == 1


@pytest.mark.parametrize("sender", [(2, 1), (1, 100)])
def test_another_vehicles_or_components_samples_are_ignored(vehicle, sender):
    companion, samples = greeted(vehicle, board := Pymavlink())
    board.srcSystem, board.srcComponent = sender
    board.imu(0.05)
    companion.receive(board.take()[0], 0.1)
    assert not samples


@pytest.mark.parametrize("seed", range(4))
def test_among_damaged_frames_and_noise_the_step_finds_every_whole_sample_and_no_other(vehicle, seed):
    rng, board = np.random.default_rng(seed), Pymavlink()
    (companion, samples), stream, whole = greeted(vehicle, board), b"", []
    for n in range(1, 1500):
        board.imu(0.004 * n, (n / 1024, 0, 0))
        frame, fate = bytearray(board.take()[0]), rng.integers(6)
        if fate == 0:
            frame[rng.integers(len(frame))] ^= 1 << rng.integers(8)
        elif fate == 1:
            frame = frame[: rng.integers(1, len(frame) - 2)]
        else:
            whole.append(n / 1024)
        stream += frame + (rng.choice([b"\xfd", b"\xfe"]) + rng.bytes(rng.integers(60))) * bool(fate == 2)
    stream += bytes(300)
    while stream:
        size = rng.integers(1, rng.choice([5, 200, 20_000]))
        companion.receive(stream[:size], 0.0)
        stream = stream[size:]
    assert [sample.gyro_rad_s[0] for sample in samples] == whole and not companion.said


@pytest.mark.parametrize("seed", range(2))
def test_sound_frames_with_any_bytes_in_them_never_give_a_number_that_is_not_finite(vehicle, seed):
    rng, wire = np.random.default_rng(seed), Wire(1, 1)
    companion, samples = greeted(vehicle, board := Pymavlink())
    kinds = [mavlink.mavlink_map[number] for number in (105, 36, 132, 31)]
    for n in range(1, 2000):
        kind = kinds[rng.integers(4)]
        payload = np.frombuffer(rng.bytes(255), np.uint8) * (rng.random(255) < rng.choice([0.05, 1.0]))
        if kind.id == 105:
            payload[:8] = np.array([4000 * n]).view(np.uint8)
        wire.encoder.payload(255)[:] = payload
        wire.encoder.wrap(
            kind.id, kind.crc_extra, int(rng.choice([kind.unpacker.size, rng.integers(9, 256)]))
        )
        wire.send_encoded()
        board.imu(0.004 * n + 0.002)
        companion.receive(b"".join(wire.drain() + board.take()), 0.004 * n)
        assert companion.decision is None or np.isfinite(companion.decision.estimate.position_m).all()
    numbers = [getattr(each, name) for each in samples for name in each.__slots__ if name != "range_m"]
    assert np.isfinite(np.hstack(numbers)).all() and len(samples) > 2000
    assert not any(text.startswith("error:") for _, text in companion.said)
