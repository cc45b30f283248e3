"""The order of the phases, and each one's share of the budget."""

import math
from dataclasses import dataclass, field

import numpy as np

from gravitate._scores import FAILED, INFEASIBLE
from gravitate._types import Array
from gravitate.methods._auto.axes import Axes
from gravitate.methods._auto.cloud import Cloud
from gravitate.methods._auto.collapse import Collapse
from gravitate.methods._auto.limits import MAX_FULL_METRIC, round_up
from gravitate.methods._auto.model import MAX_POINTS, Model
from gravitate.methods._auto.probe import Probe
from gravitate.methods._auto.scatter import Scatter
from gravitate.methods._auto.smoothness import Smoothness
from gravitate.methods._auto.tide import Tide
from gravitate.methods._base import Search

Phase = Scatter | Model | Smoothness | Probe | Axes | Collapse | Tide
#: The probe and the axes hand out D x D batches, which above this dimension take too much memory.
MAX_STENCIL_DIM = 2000


@dataclass(slots=True)
class Director:
    """Works through an agenda. Each `_begin_<step>` makes a phase, or None to skip the step."""

    phase: Phase
    batch: int
    best_x: Array
    #: The barycentre of the best of the first points, until a collapse has started there.
    centre: Array | None = None
    best_value: float = math.inf
    #: The best value when the phase began, and the step of the agenda that it serves.
    value_before: float = math.inf
    step: str = "scatter"
    agenda: list[str] = field(default_factory=list)
    #: The step of finite differences, or 0 on an objective that is not smooth.
    difference: float = 0.0
    #: How far probes travel. A short way means a rugged landscape, where restarts are in vain.
    travel: float = 0.0
    restarts_until: int = 0
    #: Whether any point has failed or been infeasible.
    walls: bool = False
    #: On a small budget, the surface while it waits for its turn.
    model: Model | None = None

    def next_phase(self, search: Search) -> None:
        self._conclude(search)
        phase = None
        while phase is None:
            self.agenda = self.agenda or ["collapse", "tide"]
            self.step = self.agenda.pop(0)
            phase = getattr(self, f"_begin_{self.step}")(search)
        self.phase, self.value_before = phase, self.best_value

    def _conclude(self, search: Search) -> None:
        """Learn from the phase that has ended, and add to the agenda what it calls for."""
        phase, gained = self.phase, self.best_value < self.value_before
        if self.step == "scatter":
            self._open(search)
        elif isinstance(phase, Model):
            self.model = phase if self.step == "model" else None
        elif isinstance(phase, Smoothness):
            self.difference = phase.step
        elif isinstance(phase, Probe):
            if self.step != "polish":
                travel = 0.0 if phase.blocked else float(np.abs(phase.x - phase.origin).mean())
                self.travel = travel if self.step == "probe" else (self.travel + travel) / 2
            if gained and not phase.converged and not self.walls:
                self.agenda.insert(0, "finish")
        elif gained and self.step in ("axes", "walls", "collapse", "tide"):
            self.agenda.insert(0, "polish")

    def _open(self, search: Search) -> None:
        scatter = self.phase
        assert isinstance(scatter, Scatter)
        if self.best_value >= FAILED:
            self.agenda = ["scatter"]
            return
        leaders = scatter.values.argsort(kind="stable")[: max(len(scatter.values) // 4, 2)]
        self.centre = scatter.points[leaders[scatter.values[leaders] < FAILED]].mean(axis=0)
        if search.budget <= min(100 * search.dim, MAX_POINTS) and search.dim <= MAX_FULL_METRIC:
            self.model = Model(scatter.points, scatter.values, 0, self.batch)
        self.agenda = ["model", "smoothness", "probe", "remodel", "axes", "restart"]
        if len(search.x0):
            self.agenda.append("nearby")
        self.agenda.append("walls")

    def _can_nudge(self, search: Search) -> bool:
        return search.dim <= MAX_STENCIL_DIM and self.best_value < INFEASIBLE

    def _begin_scatter(self, search: Search) -> Phase:
        return Scatter(search.sample(round_up(max(min(search.spent, 100), 8), self.batch)))

    def _begin_model(self, search: Search) -> Phase | None:
        if self.model is None or not _is_scant(search):
            return None
        model, self.model = self.model, None
        model.until = _until(search, 0.5)
        return model

    def _begin_remodel(self, search: Search) -> Phase | None:
        model, self.model = self.model, None
        if model is None or (self.difference and not _is_scant(search)):
            return None
        model.until = search.budget
        return model

    def _begin_smoothness(self, search: Search) -> Phase | None:
        if not self._can_nudge(search):
            return None
        return Smoothness.start(
            self.best_x if self.centre is None or self.walls else self.centre, search
        )

    def _begin_probe(self, search: Search) -> Phase | None:
        until = _until(search, 0.7, 300)
        return self._probe(self.best_x, self.best_value, until, search)

    def _begin_polish(self, search: Search) -> Phase | None:
        until = _until(search, 0.3, 100)
        return self._probe(self.best_x, self.best_value, until, search)

    def _probe(self, x: Array, value: float, until: int, search: Search) -> Phase | None:
        if not self.difference or value >= INFEASIBLE or search.remaining <= search.dim + 1:
            return None
        return Probe.start(x, value, self.difference, until, self.best_value, self.batch)

    def _begin_finish(self, search: Search) -> Phase | None:
        """Hand a probe's point and curvature to a small cloud, which needs no smoothness."""
        probe = self.phase
        assert isinstance(probe, Probe)
        cloud = Cloud.around(probe.x, min(max(probe.stride, 1e-8), 0.05), probe.inverse)
        return Collapse(cloud, _until(search, 0.5, 200), self.best_value, self.batch)

    def _begin_axes(self, search: Search) -> Phase | None:
        if not self._can_nudge(search) or search.remaining < 15 * search.dim:
            return None
        return Axes.start(self.best_x, self.best_value, _until(search, 0.8), search)

    def _begin_restart(self, search: Search) -> Phase | None:
        self.restarts_until = self.restarts_until or _until(search, 0.15)
        if self.travel < 0.1 or search.spent >= self.restarts_until:
            return None
        self.agenda[:0] = ["reprobe", "restart"]
        return Scatter(search.sample(round_up(min(search.dim, 100), self.batch)))

    def _begin_reprobe(self, search: Search) -> Phase | None:
        scatter = self.phase
        assert isinstance(scatter, Scatter)
        best = scatter.values.argmin()
        until = _until(search, 0.3, 300)
        return self._probe(scatter.points[best], float(scatter.values[best]), until, search)

    def _begin_nearby(self, search: Search) -> Phase | None:
        """A starting point is a hint that the answer lies near it."""
        cloud = Cloud.around(self.best_x, 0.03)
        return Collapse(cloud, _until(search, 0.3), self.best_value, self.batch)

    def _begin_walls(self, search: Search) -> Phase | None:
        """A cloud shrinks too soon against a wall, and the tide slides along it."""
        return self._begin_tide(search) if self.walls else None

    def _begin_collapse(self, search: Search) -> Phase | None:
        centre, self.centre = self.centre, None
        if centre is None:  # Behind walls, a random start may never find its way in.
            stay = self.walls and search.rng.random() < 0.5
            centre = self.best_x if stay else search.sample(1)[0]
        until = _until(search, 0.5 if search.remaining > 2500 * search.dim else 1)
        pace = 45 * math.sqrt(search.dim)
        return Collapse(Cloud.around(centre, 0.17), until, self.best_value, self.batch, pace)

    def _begin_tide(self, search: Search) -> Phase | None:
        if search.remaining < 1000 * search.dim:
            return None
        return Tide.start(_until(search, 0.9), self.best_value, self.batch, search)


def _until(search: Search, share: float, most_per_variable: float = math.inf) -> int:
    """Return the evaluation count at which a phase has had its share of what is left."""
    return search.spent + int(min(share * search.remaining, most_per_variable * search.dim))


def _is_scant(search: Search) -> bool:
    """Whether the budget is too small for a descent or a population to get far."""
    return search.budget <= 30 * search.dim
