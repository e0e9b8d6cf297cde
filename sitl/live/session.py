"""One flight that somebody else flies, from the board's boot to the landing or the crash."""

from collections.abc import Callable

from companion.analysis.timeline import describe_fault
from mavlink_bridge.plans.missions import route_of
from mavlink_bridge.plans.plan import Plan
from sitl.flight import Flight
from sitl.hosts.ground_station import GroundStation
from sitl.hosts.ports import Ports
from sitl.live.injection import Injector
from sitl.script import Steps

_IDLE_LIMIT_S = 1800.0  # then it boots afresh, as the truth and the log grow all the time
_LINGER_S = 3.0  # for the others to see how it ended
_OFF_AGAIN_M = 0.5


class Session:
    def __init__(self, flight: Flight, ports: Ports, tell: Callable[[str], None]) -> None:
        self.injector = Injector(flight.world, ports.send)
        self.plan = Plan(())  # what the board held at the end
        self._flight, self._world, self._script = flight, flight.world, flight.script
        self._ports, self._tell = ports, tell
        flight.is_a_test = flight.makes_up_time = False  # nobody could fly a vehicle that hurries

    def boot(self, plan: Plan | None) -> None:
        """As fast as it can, and unseen. `plan` is what the last vehicle's board held."""
        self._world.station.ports = None
        self._hurry(self._script.prepare())
        if plan:
            self.plan = plan
            self._hurry(self._script.order(lambda station: station.upload(plan)))

    def fly(self, is_stopped: Callable[[], bool]) -> None:
        ports, world = self._ports, self._world
        ports.discard()  # these were meant for the last vehicle
        ports.is_for_the_board, world.station.ports = self.injector.is_for_the_board, ports
        self._script.landing_ordered = True  # whatever flew it, a soft touchdown was meant
        self._flight.run(self._watched(self._until_down(), is_stopped))
        world.station.ports = None

    def read_plan(self) -> None:
        """For the score, and for the next vehicle."""

        def download(station: GroundStation) -> None:
            self.plan = station.download()

        self._hurry(self._script.order(download))
        self._script.route = route_of(self.plan, self._world.home)

    def _hurry(self, steps: Steps) -> None:
        for _ in steps:
            if self._world.truth.diverged:
                return
            self._world.step()

    def _until_down(self) -> Steps:
        world, script, truth = self._world, self._script, self._world.truth
        yield from script.wait(lambda: truth.airborne, _IDLE_LIMIT_S)
        while world.armed and not truth.airborne:
            yield
        while truth.airborne:
            while truth.contact is None:
                yield
            for _ in script.finish():
                if world.armed and world.plant.position_m[2] < truth.contact.position_m[2] - _OFF_AGAIN_M:
                    truth.contact = None
                    break
                yield
            else:
                yield from script.wait(lambda: False, _LINGER_S)
                return

    def _watched(self, steps: Steps, is_stopped: Callable[[], bool]) -> Steps:
        """Brings the faults about, and tells of them and of all that the companion says."""
        world, truth, schedule = self._world, self._world.truth, self._script.schedule
        faults, texts = 0, len(world.station.companion_texts)
        for _ in steps:
            if is_stopped():
                return
            if world.armed:
                schedule.poll(world.t_s - truth.took_off_s if truth.took_off_s else -1.0)
            self.injector.poll()
            for fault in truth.faults[faults:]:
                faults += 1
                self._tell(describe_fault(fault))
            for _t_s, text in world.station.companion_texts[texts:]:
                texts += 1
                self._tell(text)
            yield
