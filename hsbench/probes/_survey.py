"""Samples points for an audit: along rays and trajectories, and then where the curvature is highest."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hsbench.core._arrays import Array, epsilon, norm, shifted
from hsbench.core._problem import Problem, traits
from hsbench.numerics._hessian import Sample
from hsbench.trial._driving import COMPOSITE_EXPLORERS, trajectory

_TRAJECTORY_CALLS = 300
_REACHES = (1, 4, 16)
_CELLS = 12
_AXES_ALONG_RAYS, _AXES_PROBED = 4, 256
_ASCENT_STEPS = 60


class Probe(NamedTuple):
    """Two close points. Their secant is a Hessian-vector product, and a lower bound on the curvature between them."""

    a: Sample
    b: Sample
    axis: int | None = None

    @property
    def length(self) -> float:
        return norm(self.b.x - self.a.x)

    @property
    def secant(self) -> float:
        change = norm(self.b.g - self.a.g) / (self.length or math.inf)
        return change if change < math.inf else 0.0


class Survey:
    """Collects `lines` of samples and short `probes`. Its random choices are seeded, so an audit repeats."""

    def __init__(self, problem: Problem, centre: Array) -> None:
        self.problem, self.centre, self.rng = problem, centre, np.random.default_rng(0)
        self.scale = norm(problem.x0 - centre) or 1.0
        self.unit = 64 * epsilon(centre)
        self.short = self.unit**0.45 * max(self.scale, norm(centre))
        self.start = self.at(problem.x0)
        methods = COMPOSITE_EXPLORERS if traits(problem).penalty else ("gd-armijo", "fgm-backtracking")
        paths = [trajectory(problem, method, _TRAJECTORY_CALLS)[0] for method in methods]
        self.path = [x for path in paths for x in path if np.isfinite(x).all()]
        d = len(centre)
        self.axes = self.rng.permutation(d)[:_AXES_PROBED].tolist()
        # Gradient descent is left with the flattest direction, in which the level set reaches farthest.
        towards = [x - centre for x in self.path[:: max(1, len(self.path) // 4)]]
        self.directions = [u / norm(u) for u in [*towards, self.start.g, *self.rng.normal(size=(2, d))] if norm(u)]
        self.lines: list[list[Sample]] = []
        self.probes: list[Probe] = []

    def at(self, x: Array) -> Sample:
        return Sample(x, *self.problem.value_and_gradient(x.astype(self.centre.dtype)))

    def explore(self) -> None:
        rays = [(self.centre, u, None) for u in self.directions]
        rays += [(self.problem.x0, self._axis(i), i) for i in self.axes[:_AXES_ALONG_RAYS]]
        for (origin, u, axis), reach, sign in itertools.product(rays, _REACHES, (1, -1)):
            self._scan(origin, origin + sign * reach * self.scale * u, axis)
        for a, b in itertools.pairwise(self.path[:20]):
            self._zoom(Probe(self.at(a), self.at(b)))
        for base in (self.start, self.at(self.centre)):
            for i in self.axes:
                self._keep(Probe(base, self.at(shifted(base.x, i, self.short)), i))

    def ascend(self, probe: Probe, score: Callable[[Probe], float]) -> None:
        """Turn a probe towards the top eigenvector, and move it at random while its score rises."""
        stride = self.scale / 4
        for step in range(_ASCENT_STEPS):
            turn = probe.b.g - probe.a.g if probe.axis is None and step % 2 == 0 else probe.b.x - probe.a.x
            if not 0 < norm(turn) < math.inf:
                return
            a = probe.a
            if step % 2:
                move = self.rng.normal(size=len(a.x)) if step % 4 == 1 else self.rng.choice([-1, 1]) * turn
                a = self.at(a.x + stride * move / norm(move))
            trial = Probe(a, self.at(a.x + self.short * turn / norm(turn)), probe.axis)
            better = self._keep(trial) and score(trial) > score(probe)
            probe = trial if better else probe
            if step % 2:
                stride *= 1.5 if better else 0.75

    def _axis(self, i: int) -> Array:
        return shifted(np.zeros_like(self.centre), i, 1.0)

    def _scan(self, a: Array, b: Array, axis: int | None) -> None:
        samples: Iterator[Sample] = (self.at(a + fraction * (b - a)) for fraction in np.linspace(0, 1, _CELLS + 1))
        line = list(itertools.takewhile(_is_finite, samples))
        self.lines.append(line)
        if cells := [Probe(*pair, axis) for pair in itertools.pairwise(line)]:
            self._zoom(max(cells, key=lambda cell: cell.secant))
            self._zoom(cells[self.rng.integers(len(cells))])

    def _zoom(self, cell: Probe) -> None:
        """Follow the part in which the gradient changes fastest. A spike, however narrow, shows as such a change."""
        alike = 0
        while cell.length > 2 * self.short:
            # The split is uneven, so that evenly spaced spikes do not tie. Where f is smooth, skip to the end.
            fraction = 0.382 if alike < 2 else self.short / cell.length
            middle = self.at(cell.a.x + fraction * (cell.b.x - cell.a.x))
            parts = [cell._replace(b=middle), cell._replace(a=middle)]
            if alike == 2 or not _is_finite(middle):
                cell = parts[0]
                break
            low, cell = sorted(parts, key=lambda part: part.secant)
            alike = alike + 1 if low.secant >= 0.98 * cell.secant else 0
        self._keep(cell)

    def _keep(self, probe: Probe) -> bool:
        usable = _is_finite(probe.a) and _is_finite(probe.b) and 0 < probe.length <= 4 * self.short
        if usable:
            self.probes.append(probe)
        return usable


def _is_finite(sample: Sample) -> bool:
    return abs(sample.f) < 1e150 and norm(sample.g) < 1e150
