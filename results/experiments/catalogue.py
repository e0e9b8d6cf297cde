"""Every experiment, in the order in which they run. Never tune on these seeds."""

from dataclasses import replace

from results.experiment import Experiment
from results.experiments import assessments, bounds, init_logs, live, paper, real_logs, timings
from results.experiments.flights import Flights
from sitl.campaigns.files import ALONE

_ORDINARY, _FLEET = Flights("ordinary-from-10m", 200000, 600), Flights("fleet", 201000, 600)
_ON_GPS = {"camera.kind": "none", "gps": "always"}
_GAZEBO = Flights("gazebo", 79000, 10, autopilot="px4")
_EXAMPLE = Flights("examples/research/compare.yaml", 218000, 20)
_PARACHUTE = Flights("parachute", 209000, 60)
_UNLOADED_X500 = {"vehicle": "x500", "thrust_to_weight": None}
OTHER_FAILURES = "stuck", "opposite-pair", "neighbours", "neighbour-later"
SENSOR_FAULTS = "gps-jump", "baro-drift", "stepped-stamps", "camera-stop"

_ALL: tuple[Experiment, ...] = (
    _ORDINARY.named("ordinary"),
    _FLEET.named("fleet"),
    Flights("ordinary-from-10m", _ORDINARY.seed, 30, ALONE, "px4", _ON_GPS).named("ordinary-px4-alone"),
    Flights("fleet", _FLEET.seed, 50, ALONE, "px4", _ON_GPS).named("fleet-px4-alone"),
    replace(_ORDINARY, count=20, autopilot="px4").where(
        "ordinary-px4", "ordinary", "had a true margin of 1.25 or more", bounds.has_ample_thrust
    ),
    *(replace(_ORDINARY, count=30, keys={"physics": each}).named(each) for each in ("mujoco", "rotorpy")),
    bounds.bounds_of(_ORDINARY, "ordinary", "could not hover", bounds.cannot_hover),
    bounds.bounds_of(
        _FLEET, "fleet", "had ample thrust, and crashed or lost over 2 m", bounds.may_be_far_from_its_bound
    ),
    Flights("failures", 202000, 100).named("failures"),
    *Flights("everyday", 203000, 540).with_twins("everyday"),
    *Flights("everyday", 204000, 24, autopilot="px4").with_twins("everyday-px4"),
    *Flights("vibration", 205000, 200).with_twins("vibration"),
    *Flights("weak-rotor", 206000, 200).with_twins("weak-rotor"),
    Flights("desync", 207000, 100).named("desync"),
    Flights("desync", 208000, 10, autopilot="px4").named("desync-px4"),
    _PARACHUTE.named("parachute"),
    replace(_PARACHUTE, variant="no-parachute").named("no-parachute"),
    Flights("parachute", 210000, 10, autopilot="px4", keys=_UNLOADED_X500).named("parachute-px4"),
    *(Flights("other-failures", 211000, 20, each).named(each) for each in OTHER_FAILURES),
    Flights("wind", 212000, 40).named("wind"),
    Flights("wind", 212000, 20, keys={"wind.speed_mps": 12}).named("gale"),
    Flights("results/experiments/fast-spinner.yaml", 213000, 20).named(
        "fast-spinner", "tests/flights/vehicles/fast-spinner.yaml"
    ),
    Flights("results/experiments/half-rotor.yaml", 213100, 100).named("half-rotor"),
    Flights("other-failures", 213200, 40, keys={"sensors": "rough"}).named("rough"),
    *(Flights("sensor-faults", 214100, 20, each).named(each) for each in SENSOR_FAULTS),
    Flights("blind", 215000, 20).named("blind"),
    Flights("blind", 215000, 20, "from-120-m").named("blind-from-120-m"),
    paper.hovers_in_field("hovers", 216000, "builtin"),
    paper.hovers_in_field("hovers-px4", 216100, "px4"),
    paper.by_light(216200),
    Flights("dusk", 216300, 5).named("dusk"),
    Flights("dusk", 216300, 5, "2-lux").named("dark"),
    init_logs.from_logs(217000),
    real_logs.spins(),
    real_logs.upright(),
    _EXAMPLE.named("example-ours"),
    replace(_EXAMPLE, variant="my-law").named("example-law", "examples/research/my_lab.py"),
    replace(_EXAMPLE, variant="paper-law").named("example-paper"),
    live.survey("survey", 219000, "builtin"),
    live.survey("survey-px4", 219100, "px4"),
    *(
        each.named(name, "configs/scenarios/gazebo.yaml")
        for name, each in {
            "gazebo": _GAZEBO,
            "gazebo-alone": replace(_GAZEBO, variant=ALONE),
            "gazebo-stock": replace(_GAZEBO, variant="stock"),
            "gazebo-ours": replace(_GAZEBO, variant="our-physics"),
        }.items()
    ),
    *(
        experiment
        for n, case in enumerate(assessments.CASES)
        for experiment in (
            assessments.assessment(f"assess-{case.name}", case),
            assessments.missions(f"missions-{case.name}", case, 84000 + 1000 * n, 200, "builtin"),
            assessments.missions(f"missions-{case.name}-px4", case, 231000 + 1000 * n, 10, "px4"),
        )
    ),
    assessments.assessment("assess-no-plan", assessments.NO_PLAN),
    timings.forecasts(),
    timings.bench("speed", 79400),
    timings.bench("slow-computer", 79500, "--slow-computer"),
    timings.bench("simulator-speed", 240000, "--simulator"),
)
EXPERIMENTS = {each.name: each for each in _ALL}
