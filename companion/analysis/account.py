"""What a log tells beyond the trajectory: place, battery, link, orders, evidence and the landing."""

import math
import re
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from companion.analysis.thinned import Thinned
from companion.logs.recording import Item
from companion.results import Decision, Evidence, Phase
from spinhold.geodesy import Origin
from spinhold.samples import BoardStatus, GoTo, GpsSample, MotorOutputs, OperatorOrder, Permission, Route

KINDS = Decision, MotorOutputs, BoardStatus, Evidence, GoTo, GpsSample, OperatorOrder, Permission, Route
_CLOSE_ROWS, _MOST_ORDERS = 750, 100  # kept unthinned on each side of the failure: 3 s


class Account:
    def __init__(self) -> None:
        self.date = ""
        self.route: Route | None = None
        self.origin: Origin | None = None  # of the estimate's frame
        self.orders: list[tuple[float, str]] = []
        self.statuses: Thinned[BoardStatus] = Thinned(2000)
        self.gaps: Thinned[tuple[float, float]] = Thinned(2000)  # each second's longest between IMU samples
        self.evidence: deque[Evidence] = deque(maxlen=2000)
        self.close_decisions: deque[Decision] = deque()
        self.close_outputs: deque[MotorOutputs] = deque(maxlen=2 * _CLOSE_ROWS)
        self.failure: Decision | None = None
        self.height_lost_m = self.touchdown_mps = math.nan
        self._recent: deque[Decision] = deque(maxlen=60)
        self._after, self._second_s, self._gap_s = 0, -math.inf, 0.0

    def date_from(self, path: Path) -> None:
        """A flight's log has its start in its name, by the companion's clock."""
        if stamp := re.search(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)\d\dZ", path.name):
            self.date = "{}-{}-{} {}:{} UTC".format(*stamp.groups())
        else:
            self.date = f"{datetime.fromtimestamp(path.stat().st_mtime, UTC):%Y-%m-%d %H:%M} UTC, by the file"

    def add(self, item: Item) -> None:
        match item:
            case Decision():
                self._add_decision(item)
            case MotorOutputs() if self._after < _CLOSE_ROWS:
                self.close_outputs.append(item)
            case BoardStatus():
                self.statuses.add(item)
            case Evidence() if self._after < _CLOSE_ROWS:
                self.evidence.append(item)
            case Route():
                self.route = item
            case GpsSample() if self._recent and (not self.origin or not self.failure):
                north_m, east_m, _ = self._recent[-1].estimate.position_m.tolist()
                if math.isfinite(north_m + east_m):
                    self.origin = Origin(
                        *Origin(item.latitude_deg, item.longitude_deg).to_global(-north_m, -east_m)
                    )
            case OperatorOrder() if len(self.orders) < _MOST_ORDERS:
                self.orders.append(
                    (item.t_s, f"the operator orders: {item.order.name.lower().replace('_', ' ')}")
                )
            case Permission() if len(self.orders) < _MOST_ORDERS:
                self.orders.append((item.t_s, f"the switch says: {'act' if item.to_act else 'watch'}"))
            case GoTo() if len(self.orders) < _MOST_ORDERS:
                self.orders.append(
                    (
                        item.t_s,
                        f"the operator orders: go to {item.latitude_deg:.6f}, {item.longitude_deg:.6f}",
                    )
                )

    def figures(self) -> Iterator[tuple[str, str]]:
        """All are estimates."""
        if self.date:
            yield "date", self.date
        for label, decision in (
            ("place of the failure", self.failure),
            ("last place", self._recent[-1] if self._recent else None),
        ):
            if self.origin and decision:
                yield (
                    label,
                    "{:.6f}, {:.6f}".format(*self.origin.to_global(*decision.estimate.position_m[:2])),
                )
        if math.isfinite(self.height_lost_m):
            yield "height lost, estimated", f"{self.height_lost_m:.2f} m"
        if math.isfinite(self.touchdown_mps):
            yield "touchdown speed, estimated", f"{self.touchdown_mps:.2f} m/s"

    def _add_decision(self, decision: Decision) -> None:
        estimate, last = decision.estimate, self._recent[-1] if self._recent else decision
        self._gap_s = max(self._gap_s, estimate.t_s - last.estimate.t_s)
        if abs(estimate.t_s - self._second_s) > 1.0:
            self.gaps.add((estimate.t_s, self._gap_s))
            self._second_s, self._gap_s = estimate.t_s, 0.0
        self.failure = self.failure or (decision if decision.failed_motor else None)
        self._after += bool(self.failure)
        if self._after < _CLOSE_ROWS:
            self.close_decisions.append(decision)
            if len(self.close_decisions) > 2 * _CLOSE_ROWS:
                self.close_decisions.popleft()
        if self.failure and decision.phase is Phase.RECOVERING:
            lost_m = estimate.position_m.item(2) - self.failure.estimate.position_m.item(2)
            self.height_lost_m = max(lost_m, self.height_lost_m if self.height_lost_m > 0.0 else 0.0)
        if decision.phase is Phase.LANDED and last.phase is not Phase.LANDED:
            self.touchdown_mps = max(math.hypot(*before.estimate.velocity_mps) for before in self._recent)
        self._recent.append(decision)
