"""Many outcomes on one model, vectorised."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.resources import blocks
from ..base.types import Array, Jet
from ..jacobian.curve import Curve
from .model import EPSILON
from .one_parameter import OneParameter
from .peaks import find_peaks, locate, scan_grid
from .sample import Sample
from .search import Peaks, Search

_FEW = 16  # outcomes, up to which exact solves cost less than interpolating them
_BLOCK_CELLS = 2**21
_BLOCK_OUTCOMES = 500


class Estimates(NamedTuple):
    """A row per outcome. The columns of `se` are beta's and then rho's."""

    rho: Array
    beta: Array
    se: Array
    sigma2: Array
    logll: Array
    converged: Array
    on_boundary: Array


class Batch:
    """Fits `total` outcomes in blocks, sharing the work on W between them."""

    def __init__(
        self, model: OneParameter, total: int, start: str | float = "far_end"
    ) -> None:
        self.model, self._start, self._few = model, start, total <= _FEW
        width = max(model.route.n, 60 * (2 * model.basis.k + 2), 4 * model.basis.k**2)
        self.blocks = blocks(total, min(_BLOCK_CELLS // width, _BLOCK_OUTCOMES))
        if not self._few:
            model.route.interval  # noqa: B018 (found once, before workers get copies)

    def maximise(self, sample: Sample) -> Peaks:
        """The highest peak of each outcome."""
        if not self._few:
            return find_peaks(self.model, sample, self._start).highest()
        peaks = None
        for row in range(len(sample.y)):
            found, _, _ = locate(self.model, sample.take([row]), self._start, EPSILON)
            one = found.highest()
            peaks = one if peaks is None else peaks.join(one)
        assert peaks is not None
        return peaks._replace(outcome=np.arange(len(sample.y)))

    def fit(self, sample: Sample) -> Estimates:
        model, peaks = self.model, self.maximise(sample)
        regression = model.regress(sample, peaks.rho)
        sigma2 = regression.rss / model.dof
        if self._few:
            moments = np.array([self._moments(rho) for rho in peaks.rho.tolist()])
        else:
            moments = self._curve(peaks.rho)
        cov = model.covariance(regression, moments, regression.coordinates)
        return Estimates(
            rho=peaks.rho,
            beta=regression.coordinates @ model.basis.to_beta.T,
            se=np.sqrt(np.diagonal(cov, 0, 1, 2)[:, :-1]),
            sigma2=sigma2,
            logll=peaks.value,
            converged=peaks.finished & ~peaks.on_boundary,
            on_boundary=peaks.on_boundary,
        )

    def _moments(self, rho: float) -> Array:
        return self.model.moments(self.model.route.at(rho), self.model.basis.q)

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self._moments, self.model.route.interval, tolerance=1e-7)


def deviance(model: OneParameter, sample: Sample, logll: Array, rho: float) -> Array:
    """The likelihood ratio statistic for a given rho, from each outcome's maximum."""
    logdet = model.route.at(rho).logdet if rho and model.weight else 0.0
    there = model.data_part(sample, np.array([rho]))[0] + model.weight * logdet
    return np.maximum(2 * (logll - there), 0)


def profile_limits(
    model: OneParameter, sample: Sample, rho: Array, floor: Array
) -> Array:
    """The least and greatest rho at which each outcome's likelihood reaches `floor`."""
    interval, outcomes = model.route.interval, np.arange(len(rho))
    objective, search = model.objective(sample), Search(interval, model.depth, EPSILON)
    grid = scan_grid(model)
    # A second peak above the floor belongs inside the interval.
    reached = rho[None]
    if grid is not None:
        high = objective(grid[:, None], outcomes)[0] >= floor
        reached = np.vstack([rho, np.where(high, grid[:, None], rho)])
    # Start where a parabola would reach the floor, but no further than is safe.
    top, _, curvature = objective(rho, outcomes)
    with np.errstate(divide="ignore", invalid="ignore"):
        width = np.sqrt(2 * (floor - top) / curvature) / interval.reach(rho)
    ends = []
    for side, limit, bound in zip(
        (-1, 1), interval.limits(model.depth), (interval.lower, interval.upper)
    ):

        def excess(points: Array, rows: Array, side: int = side) -> Jet:
            value, slope, _ = objective(points, rows)
            return side * np.array([value, value - floor[rows], slope])

        inner = side * (side * reached).max(axis=0)
        bracket = np.minimum(inner, limit), np.maximum(inner, limit)
        t = interval.to_t(inner) + side * np.fmin(width, 1.0)
        root = search.climb(
            excess, outcomes, interval.to_rho(t).clip(*bracket), *bracket
        )
        ends.append(np.where(root.on_boundary & (root.rho * side > 0), bound, root.rho))
    return np.column_stack(ends)
