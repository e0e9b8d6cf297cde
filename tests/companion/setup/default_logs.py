"""Simulated flights as PX4 would log them with its default profile, and what `init` makes of them."""

import json
import struct
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from typer.testing import CliRunner

from companion.cli import app
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from mavlink_bridge.px4.mixer import mixing_matrix
from sitl.flight import open_flight
from sitl.physics.body import rotor_diameter_m
from sitl.scenario import load_scenario
from sitl.world.boot import boot_parameters
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, MotorOutputs
from spinhold.thrust_curve import thrust_of_output
from tests.companion.logs.recordings import ulog_message

GENTLE = {"realism": "field", "task": "tour", "duration_s": 60, "altitude_m": 10, "speed_mps": 4}
GENTLE |= {"failure.motor": 0, "camera.kind": "none", "gps": "always", "wind.speed_mps": 2}
_FIX = "double latitude_deg;double longitude_deg;float vel_n_m_s;float vel_e_m_s;float eph;uint8_t fix_type"
_TOPICS = {  # fields, their packing, and the period
    "sensor_combined": ("float[3] gyro_rad;float[3] accelerometer_m_s2", "6f", 0.0),
    "vehicle_thrust_setpoint": ("float[3] xyz", "3f", 0.02),
    "vehicle_torque_setpoint": ("float[3] xyz", "3f", 0.02),
    "actuator_motors": ("float[4] control", "4f", 0.1),
    "vehicle_attitude": ("float[4] q", "4f", 0.05),
    "vehicle_air_data": ("float baro_alt_meter", "f", 0.2),
    "vehicle_gps_position": (_FIX, "2d3fB", 0.1),
}


class Flown(NamedTuple):
    log: Path
    sizes: tuple[float, float, float]  # what `init` asks for
    truth: dict[str, float]  # by the keys of vehicle.json


def fly(path, vehicle, seed, **keys):
    scenario = load_scenario(None, GENTLE | {"vehicle": vehicle} | keys)
    with open_flight(scenario, seed, "builtin", path.with_suffix("")) as flight:
        flight.run(flight.script.run())
        summary, body = flight.conclude(), flight.world.plant.body
    items = read_recording(Recording(path.with_suffix("") / "flight.mcap"))
    # The owner has left the hover's throttle at its default, which tells nothing.
    values = {f"CA_ROTOR{n}_CT": 6.5 for n in range(4)} | boot_parameters(scenario) | {"MPC_THR_HOVER": 0.5}
    write_default_ulog(path, items, values)
    truth = {
        "max_thrust_n": float(body.max_thrust_n.mean()),
        "roll_inertia_kg_m2": float(body.inertia_kg_m2[0]),
        "thrust_to_weight": summary.thrust_to_weight,
        "thrust_margin": summary.true_margin,
    }
    file = scenario.vehicle
    return Flown(path, (float(body.mass_kg), 2.0 * file.arm_m, rotor_diameter_m(file) / 0.0254), truth)


def figures(sizes, *logs):
    """What `init` writes to vehicle.json, and what it prints."""
    words = [
        word
        for pair in zip(("--mass-kg", "--diagonal-m", "--propeller-in"), sizes, strict=True)
        for word in pair
    ]
    with tempfile.TemporaryDirectory() as out:
        words += ["--out", out, *(word for log in logs for word in ("--log", log))]
        result = CliRunner().invoke(app, ["init", *map(str, words)], catch_exceptions=False)
        return json.loads(Path(out, "vehicle.json").read_text()), result.output


def covers(figure, true):
    return abs(figure["value"] - true) <= 2.0 * figure["deviation"]


def write_default_ulog(path, items, values):
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), ulog_message("B", bytes(40))]
    for name, value in values.items():
        key = f"{'float' if isinstance(value, float) else 'int32_t'} {name}".encode()
        number = struct.pack("<f" if isinstance(value, float) else "<i", value)
        parts.append(ulog_message("P", bytes([len(key)]) + key + number))
    for number, (topic, (fields, _, _)) in enumerate(_TOPICS.items()):
        parts.append(ulog_message("F", f"{topic}:uint64_t timestamp;{fields};".encode()))
        parts.append(ulog_message("A", struct.pack("<BH", 0, number) + topic.encode()))
    numbers, due_s = {topic: n for n, topic in enumerate(_TOPICS)}, dict.fromkeys(_TOPICS, 0.0)
    unmix = np.linalg.inv(mixing_matrix(values))
    for item in items:
        for topic, row in _rows(item, unmix, float(values["THR_MDL_FAC"])):
            if item.t_s >= due_s[topic]:
                due_s[topic] = max(due_s[topic] + _TOPICS[topic][2], item.t_s)
                body = struct.pack(f"<HQ{_TOPICS[topic][1]}", numbers[topic], round(item.t_s * 1e6), *row)
                parts.append(ulog_message("D", body))
    path.write_bytes(b"".join(parts))
    return path


def _rows(item, unmix, curve):
    match item:
        case ImuSample():
            yield "sensor_combined", [*item.gyro_rad_s, *item.accel_mps2]
        case MotorOutputs():
            *torque, thrust = unmix @ (thrusts := thrust_of_output(item.outputs, curve))
            yield "vehicle_thrust_setpoint", [0.0, 0.0, -thrust]
            yield "vehicle_torque_setpoint", torque
            yield "actuator_motors", thrusts
        case AutopilotAttitude():
            yield "vehicle_attitude", item.world_from_body
        case BaroSample():
            yield "vehicle_air_data", [item.altitude_m]
        case GpsSample():
            place = item.latitude_deg, item.longitude_deg
            yield "vehicle_gps_position", [*place, item.north_mps, item.east_mps, item.accuracy_m, 3]
