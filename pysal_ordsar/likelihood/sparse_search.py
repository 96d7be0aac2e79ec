"""The search for one outcome on the sparse route, in a few factorisations.

Peaks are found on a surrogate, within the interval that W's norm guarantees, and
then climbed on exact slopes. Eigenvalues are sought only if something beyond that
interval could be higher.
"""

import numpy as np

from ..base.types import Array, Jet
from ..jacobian.interval import Interval
from ..jacobian.sparse import SparseFilter, SparseRoute
from .model import Model, Sample
from .search import Peaks, Search
from .starts import starting_values

_SCAN_EXACTLY_UP_TO = 200  # rows, where probes are too noisy and factors are cheap
_SAFE_DEPTH = 9.0
# Where to look beyond the guaranteed interval, in multiples of its end.
_OUTSIDE = np.array([1.0, 1.07, 1.31, 1.73, 2.9, 7.7, 53.0, 1e4])


class _ExactLogdet:
    """Exact values and slopes, with the curvature estimated from earlier points."""

    def __init__(self, route: SparseRoute) -> None:
        self._route = route
        self._seen: list[float] = []
        self._last: SparseFilter | None = None

    def __call__(self, rho: Array) -> Jet:
        jets = [self._jet(value) for value in np.ravel(rho).tolist()]
        return np.transpose(jets).reshape(3, *np.shape(rho))

    def at(self, rho: float) -> SparseFilter:
        if self._last is None or self._last.rho != rho:
            self._last = None  # frees one factor before the next is made
            self._last = self._route.at(rho)
            self._last.nearby = self._seen
        return self._last

    def _jet(self, rho: float) -> tuple[float, float, float]:
        route, at = self._route, self.at(rho)
        others = [point for point in self._seen if point != rho]
        other = min(others, key=lambda point: abs(point - rho), default=rho)
        self._seen.append(rho)
        pair = np.array([rho, other])
        guided = abs(pair).max() * route.structure.radius < 1
        guide = route.surrogate(pair) if guided else np.zeros((3, 2))
        curvature = guide[2, 0]
        if other != rho:
            missed = [route.point(point)[1] for point in (rho, other)] - guide[1]
            curvature += (missed[0] - missed[1]) / (rho - other)
        return at.logdet, -at.trace, curvature


def search_sparse(
    model: Model, route: SparseRoute, sample: Sample, start: str | float, epsilon: float
) -> tuple[Peaks, list[float], SparseFilter]:
    """The peaks, the steps before exact ones began, and A factored at the highest."""
    exact = _ExactLogdet(route)
    objective = model.objective(sample, exact)

    def scan(interval: Interval) -> Peaks:
        grid = interval.grid(48, 10) if route.n <= 5000 else interval.grid(16, 5)
        return Search(interval, model.depth, epsilon).peaks(
            objective,
            starting_values(start, sample, interval),
            None if model.single_peak else grid,
        )

    lead: list[float] = []
    if route.n <= _SCAN_EXACTLY_UP_TO:
        peaks = scan(route.interval)
    else:
        safe = route.widened()
        rough = Search(safe, 5.0, 1e-3).peaks(
            model.objective(sample, route.surrogate),
            starting_values(start, sample, safe),
            None if model.single_peak else safe.grid(32, 5),
        )
        close = rough.on_boundary | (rough.value >= rough.value.max() - _margin(route))
        peaks = Search(safe, _SAFE_DEPTH, epsilon).climb(
            objective, rough.outcome[close], rough.rho[close], *safe.limits(_SAFE_DEPTH)
        )
        sides = {int(np.sign(rho)) for rho in peaks.rho[peaks.on_boundary]}
        if not model.single_peak:
            best = peaks.value.max()
            sides |= {s for s in (-1, 1) if _rival(model, route, sample, s, best)}
        if sides:
            peaks = scan(route.widened(*sides))
        else:
            lead = rough.steps(0)
    # The last point tried is within epsilon of the peak, and is already factored.
    peaks = peaks._replace(
        rho=np.array([peaks.steps(i)[-1] for i in range(len(peaks.rho))])
    )
    return peaks, lead, exact.at(float(peaks.highest().rho[0]))


def _margin(route: SparseRoute) -> float:
    """How far below the best a roughly known log-likelihood may still be a rival."""
    return 5 + 0.05 * route.n


def _rival(
    model: Model, route: SparseRoute, sample: Sample, side: int, best: float
) -> bool:
    """Whether a higher peak may lie beyond the guaranteed interval on one side."""
    structure, n = route.structure, route.n
    if side > 0 and structure.radius_is_eigenvalue:
        return False
    ends = side * _OUTSIDE / structure.radius
    rho = np.geomspace(ends[:-1] * (1 + 1e-6), ends[1:], 6)
    # Hadamard's inequality caps the determinant by A's Frobenius norm.
    core = structure.core
    size = n - 2 * rho * core.diagonal().sum() + rho**2 * np.square(core.data).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        ceiling = n / 2 * np.log(size / n)
        if structure.symmetric is not None:
            # Real eigenvalues make the log-determinant concave: a tangent caps it too.
            value, slope, _ = route.surrogate(0.9 * ends[0])
            ceiling = np.minimum(ceiling, value + 0.9 * slope * (rho - 0.9 * ends[0]))
        data = model.data_part(sample, rho[..., None])[..., 0]
        for cell in np.flatnonzero(
            (model.weight * ceiling + data[0] > best).any(axis=0)
        ):
            point = route.point(float(rho[-1, cell]))
            value, slope = model.weight * np.array(point) + data[:2, -1, cell]
            if value > best - (_margin(route) if slope * side > 0 else 5):
                return True
    return False
