"""Flies a QGroundControl plan, stops motor 2 on the way, and waits until the vehicle is down.

It uses nothing but MAVSDK. Start `spinhold-sitl serve`, and then: python fail_a_motor.py PLAN [PORT]
"""

import sys
import time

import mavsdk
from mavsdk.plugins.action import Action
from mavsdk.plugins.failure import Failure, FailureType, FailureUnit
from mavsdk.plugins.mission_raw import MissionRaw
from mavsdk.plugins.telemetry import Telemetry

FAILS_AT_ITEM = 5


def wait_until(condition, what, timeout_s=300.0):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline_s:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.1)
    print(what, flush=True)


def main(plan, port="14540"):
    sdk = mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION))
    sdk.add_any_connection(f"udpin://127.0.0.1:{port}")
    system = sdk.first_autopilot(300.0) or sys.exit("no vehicle")
    telemetry, mission, failure = Telemetry(system), MissionRaw(system), Failure(system)
    telemetry.subscribe_status_text(lambda status, _: print(" ", status.text, flush=True))
    wait_until(telemetry.health_all_ok, "a healthy vehicle")

    mission.upload_mission(mission.import_qgroundcontrol_mission(plan).mission_items)
    Action(system).arm()
    mission.start_mission()
    wait_until(telemetry.in_air, "the take-off")
    wait_until(lambda: mission.mission_progress().current >= FAILS_AT_ITEM, f"item {FAILS_AT_ITEM}")

    failure.inject(FailureUnit.SYSTEM_MOTOR, FailureType.OFF, 2)
    wait_until(lambda: not telemetry.armed(), "the disarming")
    sdk.destroy()


if __name__ == "__main__":
    main(*sys.argv[1:])
