"""The SAC model, y = rho W y + X beta + u with u = lambda M u + e.

For given lambda it is a lag model on filtered data. So the search runs over lambda,
and each point of it is itself a search over rho.
"""

from dataclasses import replace

import numpy as np

from ..base.types import Array, Jet
from ..jacobian.pencil import product
from ..jacobian.route import Filter
from .error import Filtered
from .estimate import EPSILON, Convergence, Fit, checked_sample, covariance, scan_grid
from .lag import quadratic_rss
from .model import Model, Regression, Sample, gaussian
from .search import Peaks, Search
from .starts import starting_values


class Surface:
    """The log-likelihood of y - rho * lagged, concentrated to rho and lambda."""

    def __init__(self, lag: Model, error: Model, y: Array, lagged: Array) -> None:
        self._lag, self._error = lag, error
        basis = lag.basis
        self._ols, residuals = basis.project(np.column_stack([y, lagged]))
        columns = np.hstack([basis.q, residuals])
        small = np.linalg.qr(
            np.hstack([columns, error.route.matrix @ columns]), mode="r"
        )
        plain, smoothed = np.hsplit(small, 2)
        self._x = plain[:, :-2], smoothed[:, :-2]
        self._y, self._lagged = (
            np.array([plain[:, j], smoothed[:, j]]) for j in (-2, -1)
        )

    def peaks(self, start: str | float = "far_end", epsilon: float = EPSILON) -> Peaks:
        """The peaks in lambda."""
        route = self._error.route
        sample = Sample(self._ols[:1], self._y[:1], self._y[1:])
        return Search(route.interval, self._error.depth, epsilon).peaks(
            self._profile,
            starting_values(start, sample, route.interval),
            scan_grid(self._error),
        )

    def best_rho(self, lam: Array) -> Peaks:
        """The highest peak in rho for each lambda."""
        filtered, route = Filtered(*self._x, lam), self._lag.route
        y, lagged = filtered.fit(*self._y)[1], filtered.fit(*self._lagged)[1]

        def objective(rho: Array, rows: Array) -> Jet:
            return gaussian(
                quadratic_rss(y[rows], lagged[rows], rho), route.n
            ) + route.logdet(rho)

        start = starting_values("far_end", Sample(y[:, :0], y, lagged), route.interval)
        search = Search(route.interval, self._lag.depth, EPSILON)
        return search.peaks(objective, start, scan_grid(self._lag)).highest()

    def _outcome(self, rho: Array) -> Array:
        return self._y[:, None] - rho[:, None] * self._lagged[:, None]

    def _profile(self, lam: Array, _: Array) -> Jet:
        flat, route = np.ravel(lam), self._lag.route
        filtered, rho = Filtered(*self._x, flat), self.best_rho(flat).rho
        step = 1e-4 * route.interval.reach(rho)
        below, jet, above = (
            gaussian(filtered.rss(*self._outcome(rho + s * step)), route.n)
            for s in (-1, 0, 1)
        )
        logdet = route.logdet(rho)
        # rho follows lambda, which flattens the profile. This only steers the steps.
        cross = (above[1] - below[1]) / (2 * step)
        in_rho = (above[0] - 2 * jet[0] + below[0]) / step**2 + logdet[2]
        jet[0] += logdet[0]
        jet[2] -= cross**2 / np.where(in_rho < 0, in_rho, -np.inf)
        return (jet + self._error.route.logdet(flat)).reshape(3, *np.shape(lam))

    def regress(self, rho: Array, lam: Array) -> Regression:
        ols = self._ols[:1] - rho[:, None] * self._ols[1:]
        return Filtered(*self._x, lam).regression(ols, *self._outcome(rho))


def estimate_sac(
    lag: Model, error: Model, y: Array, start: str | float, epsilon: float
) -> Fit:
    checked_sample(lag, y)
    basis, n = lag.basis, len(y)
    surface = Surface(lag, error, y, lag.route.matrix @ y)
    peaks = surface.peaks(start, epsilon)
    lam = peaks.highest().rho
    inner = surface.best_rho(lam)
    regression = surface.regress(inner.rho, lam)
    sigma2 = regression.rss / n

    at_rho, at_lam = lag.route.at(float(inner.rho[0])), error.route.at(float(lam[0]))
    expected = at_rho.solve(basis.q @ regression.coordinates.T)
    # The signal in Wy, regressed on X after both are filtered.
    inside, outside = basis.project(lag.route.matrix @ expected)
    signal = error.regress(error.summarise(outside), lam)
    information = _trace_information(lag, error, at_rho, at_lam)
    information[0, 0] += signal.rss[0] / sigma2[0]
    shift = np.stack([inside + signal.coordinates, 0 * inside], axis=-1)
    trace = np.array([[at_rho.trace, at_lam.trace]])

    convergence = Convergence.of(peaks, error.route, [])
    on_boundary = convergence.on_boundary or bool(inner.on_boundary[0])
    converged = convergence.converged and bool(inner.finished[0]) and not on_boundary
    return Fit(
        model=lag,
        error_model=error,
        y=y,
        beta=basis.to_beta @ regression.coordinates[0],
        spatial=np.array([at_rho.rho, at_lam.rho]),
        sigma2=sigma2[0],
        logll=at_rho.logdet
        + at_lam.logdet
        - n / 2 * np.log(2 * np.pi * np.e * sigma2[0]),
        cov=covariance(basis, regression, sigma2, trace, information[None], shift)[0],
        expected=expected[:, 0],
        convergence=replace(convergence, converged=converged, on_boundary=on_boundary),
    )


def _trace_information(
    lag: Model, error: Model, at_rho: Filter, at_lam: Filter
) -> Array:
    """The traces in the information for (rho, lambda).

    With A = I - rho W and B = I - lambda M, they are those of BW (BA)^-1 and M B^-1.
    """
    route, w, m = lag.route, lag.route.matrix, error.route.matrix
    a, b = route.filter_matrix(at_rho.rho), error.route.filter_matrix(at_lam.rho)
    both, lagging, smoothing = product(b, a), product(b, w), product(m, a)
    if error.route is route:
        own = at_rho.information_trace()
    else:
        own = at_rho.square_trace() + route.trace_gram(lagging, lagging, both)
    cross = route.trace_solve(product(m, w), both) + route.trace_gram(
        lagging, smoothing, both
    )
    return np.array([[own, cross], [cross, at_lam.information_trace()]])
