"""The sparse route: exact values and traces from a few factorisations of A."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import TooLargeError
from ..base.resources import blocks, tick
from ..base.types import Array, Jet, Sparse
from .curve import Antiderivative
from .interval import Interval
from .pencil import Pencil, product, solve
from .route import Filter, Route
from .structure import Similarity, Structure, identity
from .surrogate import Surrogate

# Differences of exact slopes, as shares of the reach: the step, and the least.
_STEP = 1e-6
_SHORTEST = 1e-7
# The largest log(max d / min d) for factoring in symmetric form, and for tr G'G in it.
_SYMMETRIC_SPREAD = 20.0
_SCALED_TRACE_SPREAD = 14.0
# Above this, a hub leaves the other units too little of a step, so it is widened.
_HUB_SPREAD = 5.0
_MOST_SOLVE_WORK = 2e11  # units times factor entries
_MOST_REMEMBERED = 4096


class SparseRoute(Route):
    name = "sparse"

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        similar = structure.similarity
        mild = similar is not None and np.ptp(similar.log_d) < _SYMMETRIC_SPREAD
        self.similar: Similarity | None = similar if mild else None
        self._outermost: dict[int, float] = {}
        self._points: dict[float, tuple[float, float]] = {}
        self._gram_traces: dict[float, float] = {}

    def __getstate__(self) -> dict[str, Any]:
        # The ordering is a native object, and is quick to find again.
        return {name: value for name, value in vars(self).items() if name != "pencil"}

    @cached_property
    def pencil(self) -> Pencil:
        matrix = self.similar.symmetric if self.similar else self.matrix
        return Pencil(identity(self.n), -matrix, symmetric=self.similar is not None)

    @cached_property
    def surrogate(self) -> Surrogate:
        return Surrogate(self.structure)

    def widened(self, *sides: int) -> Interval:
        """The interval that W's norm guarantees, taken out to the pole on `sides`."""
        radius = self.structure.radius
        for side in set(sides) - set(self._outermost):
            from .extremes import outermost

            self._outermost[side] = outermost(self.structure, side)
        ends = [self._outermost[s] if s in sides else s * radius for s in (-1, 1)]
        return Interval.between_poles(ends[0], ends[1], radius)

    @cached_property
    def interval(self) -> Interval:
        return self.widened(-1, 1)

    def interval_around(self, rho: float) -> Interval:
        safe = abs(rho) * self.structure.radius < 0.9999
        return self.widened() if safe else self.interval_towards(rho)

    def interval_towards(self, rho: float) -> Interval:
        return self.widened(1 if rho > 0 else -1)

    def scan(self, depth: float) -> Array:
        return self.interval.grid(48, min(depth, 5))

    @cached_property
    def _curve(self) -> Antiderivative:
        return Antiderivative(self._slope, self.interval, self.n)

    def logdet(self, rho: Array) -> Jet:
        return self._curve(rho)

    def exact_logdet(self, rho: Array) -> Jet:
        step = _STEP / self.structure.radius
        jets = [
            (*self.point(r), (self._slope(r + step) - self._slope(r - step)) / 2 / step)
            for r in np.ravel(rho)
        ]
        return np.transpose(jets).reshape(3, *np.shape(rho))

    def at(self, rho: float) -> "SparseFilter":
        return SparseFilter(self, rho)

    def factor(self, rho: float) -> Any:
        """Factor A, and remember its log-determinant and that one's slope."""
        pencil = self.pencil
        value, slope, factor = pencil.differentiate(
            pencil.base + rho * pencil.direction, pencil.direction
        )
        _remember(self._points, rho, (value, slope))
        return factor

    def knows(self, rho: float) -> bool:
        return rho in self._points

    def point(self, rho: float) -> tuple[float, float]:
        """log|det A| and its slope, both exact."""
        if not self.knows(rho):
            self.factor(rho)
        return self._points[rho]

    def _slope(self, rho: float) -> float:
        return self.point(rho)[1]

    def steps(self, rho: float) -> tuple[float, float]:
        """Two offsets from rho for a difference of slopes. Neither crosses zero.

        One is usually nil, which saves a factorisation. But rho's information is a
        small difference of large traces if W has a diagonal or rho is far out, and
        then the more accurate central difference is used.
        """
        step = float(np.copysign(_STEP * self.reach(rho), rho))
        delicate = abs(rho) * self.structure.radius > 1 or self.matrix.diagonal().any()
        return (-10 * step, 10 * step) if delicate and rho / step > 20 else (0.0, step)

    def trace_solve(self, top: Sparse, bottom: Sparse) -> float:
        return _derivative(bottom, top, symmetric=False)

    def trace_gram(self, left: Sparse, right: Sparse, bottom: Sparse) -> float:
        cross = product(left.T, right)
        gram = product(bottom.T, bottom)
        return _derivative(gram, (cross + cross.T) / 2, symmetric=True)

    def gram_trace(self, rho: float) -> float:
        """tr G'G, for a W that is not symmetric."""
        if rho not in self._gram_traces:
            if abs(rho) * self.structure.radius < 1e-12:
                trace = np.square(self.matrix.data).sum()
            elif self.similar and np.ptp(self.similar.log_d) < _SCALED_TRACE_SPREAD:
                trace = self._scaled_gram_trace(rho, np.exp(self.similar.log_d))
            else:
                trace = self._general_gram_trace(rho)
            _remember(self._gram_traces, rho, trace)
        return self._gram_traces[rho]

    def _general_gram_trace(self, rho: float) -> float:
        try:
            return self.trace_gram(self.matrix, self.matrix, self.filter_matrix(rho))
        except TooLargeError:
            if self.n * self.pencil.entries > _MOST_SOLVE_WORK:
                raise
        # A hub makes A'A dense though A is not. G's columns are slow but small.
        at, trace, units = self.at(rho), 0.0, np.arange(self.n)
        for part in blocks(self.n, 2**21 // self.n):
            trace += np.square(
                self.matrix @ at.solve(1.0 * (units[:, None] == units[part]))
            ).sum()
            tick("factorisations")
        return trace

    def _scaled_gram_trace(self, rho: float, d: Array) -> float:
        """tr G'G on A's own pattern, where A'A would fill in far more.

        Give each unit its own coefficient p_i = rho + s d_i + t / d_i. The mixed
        derivative of log|I - P^1/2 S P^1/2| in s and t is -tr G'G, for W's symmetric
        form S. A complex step takes t, and a difference takes s.
        """
        pencil, d = self.pencil, d / d.max()
        rows, columns = pencil.positions()
        steps, slopes = self.steps(rho), []
        if -np.log(d.min()) > _HUB_SPREAD:
            wide = min(3e-4 * self.reach(rho), abs(rho) / 2)
            steps = (-wide, wide)
        for step in steps:
            p = rho + step * d
            root, rate = np.sqrt(abs(p)), 0.5 / (d * p)
            links = np.sign(rho) * root[rows] * root[columns] * pencil.direction
            change = links * (rate[rows] + rate[columns])
            slopes.append(pencil.differentiate(pencil.base + links, change)[1])
        return (slopes[0] - slopes[1]) / (steps[1] - steps[0])


class SparseFilter(Filter):
    """`nearby` lists points already factored, one of which may save another."""

    def __init__(self, route: SparseRoute, rho: float) -> None:
        self._route, self.rho = route, rho
        self.nearby: list[float] = []
        if not route.knows(rho):
            self._factor = route.factor(rho)
        self.logdet, slope = route.point(rho)
        self.trace = -slope

    @cached_property
    def _factor(self) -> Any:
        return self._route.factor(self.rho)

    def solve(self, right: Array, transpose: bool = False) -> Array:
        similar = self._route.similar
        if similar is None:
            return solve(self._factor, right, transpose)
        root = np.exp(similar.log_d / (-2 if transpose else 2))[:, None]
        return solve(self._factor, right * root) / root

    def entries(self, rows: Array, columns: Array) -> Array:
        route = self._route
        return route.inverse_entries(route.filter_matrix(self.rho), rows, columns)

    def square_trace(self) -> float:
        route, rho = self._route, self.rho
        offsets = route.steps(rho)
        if not offsets[0]:
            # The search's own points often settle the slope of tr G, at no cost.
            reach = route.reach(rho)
            near = sorted(
                {r - rho for r in self.nearby if abs(r - rho) > _SHORTEST * reach},
                key=abs,
            )[:2]
            if near and abs(near[0]) < 3 * _STEP * reach:
                offsets = (0.0, near[0])
            elif (
                len(near) == 2
                and abs(near[0] * near[1]) < _STEP * reach**2
                and abs(near[1]) > 2 * abs(near[0])
            ):
                first, second = (self._secant(0.0, offset) for offset in near)
                return first + (first - second) * near[0] / (near[1] - near[0])
        return self._secant(*offsets)

    def _secant(self, first: float, second: float) -> float:
        one, other = self.rho + first, self.rho + second
        return (self._route.point(one)[1] - self._route.point(other)[1]) / (other - one)

    def information_trace(self) -> float:
        # Several more factors follow, and need not share memory with this one.
        vars(self).pop("_factor", None)
        route, square = self._route, self.square_trace()
        symmetric = route.similar is not None and not route.similar.log_d.any()
        return square + (square if symmetric else route.gram_trace(self.rho))


def _derivative(base: Sparse, direction: Sparse, symmetric: bool) -> float:
    """d/dz log|det(base + z direction)| at zero, which is tr(direction base^-1)."""
    pencil = Pencil(base, direction, symmetric)
    return pencil.differentiate(pencil.base, pencil.direction)[1]


def _remember(memory: dict[float, Any], rho: float, value: Any) -> None:
    if len(memory) >= _MOST_REMEMBERED:
        memory.clear()
    memory[rho] = value
