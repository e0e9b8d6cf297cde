"""Lets each released module be imported, or run with `-m`, by the path that it had, with its names."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "companion.airframe": "companion.model.airframe",
    "companion.app": "companion.runtime.app",
    "companion.board_profiles": "companion.preflight.board_profiles",
    "companion.board_setup": "companion.preflight.board_setup",
    "companion.camera": "companion.config.camera",
    "companion.commands": "companion.cli",
    "companion.commands.check": "companion.cli.check",
    "companion.commands.params": "companion.cli.params",
    "companion.commands.plan": "companion.cli.plan",
    "companion.config_file": "companion.config.files",
    "companion.control.relaxed_hover": "companion.model.relaxed_hover",
    "companion.devices": "companion.drivers",
    "companion.devices.camera": "companion.drivers.camera",
    "companion.devices.capture": "companion.drivers.capture",
    "companion.devices.dv": "companion.logs.dv",
    "companion.devices.dv_sources": "companion.drivers.dv_sources",
    "companion.devices.event_batcher": "companion.logs.event_batcher",
    "companion.devices.opencv_sources": "companion.drivers.opencv_sources",
    "companion.devices.resolution": "companion.drivers.resolution",
    "companion.devices.timing": "companion.drivers.timing",
    "companion.estimation.attitude": "companion.control.paper_filter",
    "companion.estimation.calibration_fit": "companion.analysis.calibration_fit",
    "companion.estimation.calibration_lever_arm": "companion.analysis.calibration_lever_arm",
    "companion.estimation.calibration_rotors": "companion.analysis.calibration_rotors",
    "companion.estimation.horizontal": "companion.retired.horizontal",
    "companion.estimation.inertial": "companion.retired.inertial",
    "companion.estimation.kalman": "spinhold.kalman",
    "companion.estimation.mounting": "companion.retired.mounting",
    "companion.estimation.propagation": "companion.retired.propagation",
    "companion.estimation.range_watch": "companion.retired.range_watch",
    "companion.estimation.vertical": "companion.retired.vertical",
    "companion.fitness": "companion.preflight.fitness",
    "companion.kalibr": "companion.config.kalibr",
    "companion.launcher": "companion.runtime.launcher",
    "companion.link": "companion.drivers.link",
    "companion.logs.calibrate": "companion.analysis.calibrate",
    "companion.logs.commands": "companion.cli.log_commands",
    "companion.logs.comparisons": "companion.analysis.comparisons",
    "companion.logs.estimators": "companion.analysis.estimators",
    "companion.logs.flight_folder": "companion.analysis.flight_folder",
    "companion.logs.imu_survey": "companion.analysis.imu_survey",
    "companion.logs.page": "companion.analysis.page",
    "companion.logs.playback": "companion.analysis.playback",
    "companion.logs.replay": "companion.analysis.replay",
    "companion.logs.report": "companion.analysis.report",
    "companion.logs.report_figures": "companion.analysis.report_figures",
    "companion.logs.thinned": "companion.analysis.thinned",
    "companion.logs.trajectory": "companion.analysis.trajectory",
    "companion.realtime": "companion.runtime.realtime",
    "companion.runtime.devices": "companion.drivers",
    "companion.runtime.devices.camera": "companion.drivers.camera",
    "companion.runtime.devices.capture": "companion.drivers.capture",
    "companion.runtime.devices.dv": "companion.logs.dv",
    "companion.runtime.devices.dv_sources": "companion.drivers.dv_sources",
    "companion.runtime.devices.event_batcher": "companion.logs.event_batcher",
    "companion.runtime.devices.opencv_sources": "companion.drivers.opencv_sources",
    "companion.runtime.devices.resolution": "companion.drivers.resolution",
    "companion.runtime.devices.ring": "companion.drivers.ring",
    "companion.runtime.devices.timing": "companion.drivers.timing",
    "companion.runtime.link": "companion.drivers.link",
    "companion.runtime.sight": "companion.runtime.vision_pipeline",
    "companion.session": "companion.preflight.session",
    "companion.sidecar": "companion.runtime.sidecar",
    "companion.sidecar.channel": "companion.runtime.sidecar.channel",
    "companion.sidecar.handle": "companion.runtime.sidecar.handle",
    "companion.sidecar.process": "companion.runtime.sidecar.process",
    "companion.sight": "companion.runtime.vision_pipeline",
    "companion.startup": "companion.runtime.startup",
    "companion.supervision.crew": "companion.supervision.subsystems",
    "companion.supervision.destinations": "companion.guidance.destinations",
    "companion.supervision.fence": "companion.guidance.fence",
    "companion.supervision.guidance": "companion.guidance.reference",
    "companion.vehicle": "companion.model.vehicle",
    "companion.watchdog": "companion.runtime.watchdog",
    "mavlink_bridge.backup": "mavlink_bridge.px4.backup",
    "mavlink_bridge.clock": "mavlink_bridge.link.clock",
    "mavlink_bridge.decode": "mavlink_bridge.px4.decode",
    "mavlink_bridge.missions": "mavlink_bridge.plans.missions",
    "mavlink_bridge.mixer": "mavlink_bridge.px4.mixer",
    "mavlink_bridge.modes": "mavlink_bridge.px4.modes",
    "mavlink_bridge.offboard": "mavlink_bridge.px4.offboard",
    "mavlink_bridge.param_file": "mavlink_bridge.px4.param_file",
    "mavlink_bridge.parameters": "mavlink_bridge.px4.parameters",
    "mavlink_bridge.pass_through": "mavlink_bridge.px4.pass_through",
    "mavlink_bridge.plan": "mavlink_bridge.plans.plan",
    "mavlink_bridge.plan_file": "mavlink_bridge.plans.plan_file",
    "mavlink_bridge.plan_rules": "mavlink_bridge.plans.plan_rules",
    "mavlink_bridge.requirements": "mavlink_bridge.px4.requirements",
    "mavlink_bridge.streams": "mavlink_bridge.px4.streams",
    "mavlink_bridge.survey": "mavlink_bridge.px4.survey",
    "mavlink_bridge.telemetry": "mavlink_bridge.px4.telemetry",
    "mavlink_bridge.transport": "mavlink_bridge.link.transport",
    "mavlink_bridge.wire": "mavlink_bridge.link.wire",
    "sitl.aedat4_wire": "sitl.hosts.aedat4_wire",
    "sitl.autopilot": "sitl.autopilots.interface",
    "sitl.autopilots.trace": "sitl.testing.trace",
    "sitl.batch": "sitl.campaigns.batch",
    "sitl.builtin": "sitl.autopilots.builtin",
    "sitl.builtin.board": "sitl.autopilots.builtin.board",
    "sitl.builtin.commander": "sitl.autopilots.builtin.commander",
    "sitl.builtin.estimator": "sitl.autopilots.builtin.estimator",
    "sitl.builtin.inner_loops": "sitl.autopilots.builtin.inner_loops",
    "sitl.builtin.mission_store": "sitl.autopilots.builtin.mission_store",
    "sitl.builtin.outer_loops": "sitl.autopilots.builtin.outer_loops",
    "sitl.builtin.parameters": "sitl.autopilots.builtin.parameters",
    "sitl.builtin.streams": "sitl.autopilots.builtin.streams",
    "sitl.cables": "sitl.hosts.cables",
    "sitl.camera_server": "sitl.hosts.camera_server",
    "sitl.campaign": "sitl.campaigns.run",
    "sitl.campaign_command": "sitl.cli.campaign",
    "sitl.campaign_file": "sitl.campaigns.files",
    "sitl.campaign_report": "sitl.campaigns.report",
    "sitl.campaign_statistics": "sitl.campaigns.statistics",
    "sitl.fly_console": "sitl.cli.console",
    "sitl.ground_station": "sitl.hosts.ground_station",
    "sitl.line": "sitl.hosts.line",
    "sitl.onboard": "sitl.hosts.onboard",
    "sitl.plant": "sitl.physics.plant",
    "sitl.process_companion": "sitl.hosts.process_companion",
    "sitl.px4": "sitl.autopilots.px4",
    "sitl.px4_process": "sitl.autopilots.px4_process",
    "sitl.scenario.ground_station": "sitl.hosts.ground_station",
    "sitl.scenario.realism": "sitl.world.realism",
    "sitl.scenario.script": "sitl.script",
    "sitl.scenario.sdk": "sitl.hosts.sdk",
    "sitl.score": "sitl.scoring.score",
    "sitl.scoring.expect": "sitl.scenario.expect",
    "sitl.scoring.summary": "sitl.summary",
    "sitl.study": "sitl.campaigns.study",
    "sitl.study_figures": "sitl.campaigns.study_figures",
    "sitl.trace": "sitl.testing.trace",
}
# Names that have left a module which is still there, and the module that has each now.
# After a colon comes a new name.
MOVED_NAMES = {
    "companion.runtime.app.Eyes": "companion.runtime.app:VisionSource",
    "companion.runtime.vision_pipeline.Sight": "companion.runtime.vision_pipeline:VisionPipeline",
    "companion.supervision.subsystems.Crew": "companion.supervision.subsystems:Subsystems",
    "companion.estimation.navigator.coast": "companion.supervision.coasting",
    "sitl.autopilots.interface.boot_parameters": "sitl.world.boot",
    "sitl.physics.air.WindField": "sitl.physics.wind",
}


class _Aliases(MetaPathFinder, Loader):
    """The old name gives the very same module, so patches and `isinstance` hold under both."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])

    def get_code(self, name: str) -> CodeType:
        return compile(
            f"import runpy; runpy.run_module({MOVED[name]!r}, None, '__main__', True)", name, "exec"
        )


def install() -> None:
    if not any(isinstance(finder, _Aliases) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Aliases())


def moved_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that `MOVED_NAMES` lists."""

    def find(name: str) -> Any:
        if (home := MOVED_NAMES.get(f"{module}.{name}")) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = home.partition(":")
        return getattr(importlib.import_module(home), new_name or name)

    return find
