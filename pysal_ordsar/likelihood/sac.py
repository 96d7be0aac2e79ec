"""The SAC model, y = rho W y + X beta + u with u = lambda M u + e.

For given lambda it is a lag model on filtered data. So the search runs over lambda,
and each point of it is itself a search over rho.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.types import Array, Jet
from ..jacobian.pencil import product
from ..jacobian.route import Filter
from .covariance import Information, covariance
from .error import ErrorModel, Filtered
from .fit import Convergence, Fit
from .lag import LagModel, quadratic_rss
from .model import EPSILON, Model
from .one_parameter import OneParameter
from .peaks import find_peaks, scan_grid
from .sample import Regression, Sample, gaussian
from .search import Peaks, Search
from .starts import starting_values


class Surface:
    """The log-likelihood of y - rho * lagged, concentrated to rho and lambda."""

    def __init__(
        self, lag: OneParameter, error: OneParameter, y: Array, lagged: Array
    ) -> None:
        self._lag, self._error = lag, error
        basis = lag.basis
        self._ols, residuals = basis.project(np.column_stack([y, lagged]))
        columns = np.hstack([basis.q, residuals])
        small = np.linalg.qr(
            np.hstack([columns, error.route.matrix @ columns]), mode="r"
        )
        plain, smoothed = np.hsplit(small, 2)
        self._x = plain[:, :-2], smoothed[:, :-2]
        self._y = np.array([plain[:, -2], smoothed[:, -2]])
        self._lagged = np.array([plain[:, -1], smoothed[:, -1]])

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
            rss = quadratic_rss(y[rows], lagged[rows], rho)
            return gaussian(rss, route.n) + route.logdet(rho)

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


class SacModel(Model):
    kind = "sac"
    has_lag = has_error = True
    title = "ML SPATIAL LAG AND ERROR (SAC)"
    tests = ("lr", "wald", "moran", "breusch_pagan")

    def prepare(self) -> None:
        self._lag = LagModel(self.route, self.basis)
        self._error = ErrorModel(self.error_route, self.basis)

    def _surface(self, y: Array, offset: Array | float = 0.0) -> Surface:
        return Surface(self._lag, self._error, y - offset, self.route.matrix @ y)

    def estimate(
        self, y: Array, start: str | float = "far_end", epsilon: float = EPSILON
    ) -> Fit:
        self._lag.checked_sample(y)
        basis, surface = self.basis, self._surface(y)
        peaks = surface.peaks(start, epsilon)
        lam = peaks.highest().rho
        inner = surface.best_rho(lam)
        regression = surface.regress(inner.rho, lam)
        sigma2 = regression.rss / self.dof
        beta = basis.to_beta @ regression.coordinates[0]

        at_rho = self.route.at(float(inner.rho[0]))
        at_lam = self.error_route.at(float(lam[0]))
        expected = self._lag.mean(at_rho, basis.x @ beta)
        information = self._information(at_rho, at_lam, expected, sigma2[0])
        logdets = at_rho.logdet + at_lam.logdet

        outer = Convergence.of(peaks, self.error_route, [])
        on_boundary = outer.on_boundary or bool(inner.on_boundary[0])
        converged = outer.converged and bool(inner.finished[0]) and not on_boundary
        return Fit(
            model=self,
            y=y,
            beta=beta,
            spatial=np.array([at_rho.rho, at_lam.rho]),
            sigma2=sigma2[0],
            logll=logdets - self.dof / 2 * np.log(2 * np.pi * np.e * sigma2[0]),
            cov=covariance(basis, regression, sigma2, information)[0],
            expected=expected,
            convergence=replace(outer, converged=converged, on_boundary=on_boundary),
        )

    def _information(
        self, at_rho: Filter, at_lam: Filter, expected: Array, sigma2: float
    ) -> Information:
        # The signal in Wy, regressed on X after both are filtered.
        inside, outside = self.basis.project(self.route.matrix @ expected[:, None])
        lam = np.array([at_lam.rho])
        signal = self._error.regress(self._error.summarise(outside), lam)
        own = self._traces(at_rho, at_lam)
        own[0, 0] += signal.rss[0] / sigma2
        shift = np.stack([inside + signal.coordinates, 0 * inside], axis=-1)
        return Information(np.array([[at_rho.trace, at_lam.trace]]), own[None], shift)

    def _traces(self, at_rho: Filter, at_lam: Filter) -> Array:
        """The traces in the information for (rho, lambda): Anselin (1988), chapter 6.

        With A = I - rho W and B = I - lambda M, they are those of BW (BA)^-1 and
        M B^-1. On one W, A and B commute.
        """
        route = self.route
        if self.error_route is route:
            own = at_rho.information_trace()
            cross = route.cross_trace(at_rho.rho, at_lam.rho)
        else:
            w, a = route.matrix, route.filter_matrix(at_rho.rho)
            m, b = self.error_route.matrix, self.error_route.filter_matrix(at_lam.rho)
            both, lagging, smoothing = product(b, a), product(b, w), product(m, a)
            own = at_rho.square_trace() + route.trace_gram(lagging, lagging, both)
            cross = route.trace_solve(product(m, w), both)
            cross += route.trace_gram(lagging, smoothing, both)
        return np.array([[own, cross], [cross, at_lam.information_trace()]])

    def null_logll(self, y: Array) -> float:
        return self._lag.null_logll(y)

    def maximum(self, y: Array, offset: Array) -> float:
        return self._surface(y, offset).peaks().value.max()

    def profiles(self, fit: Fit) -> list[Callable[[float], float]]:
        surface, lagged = self._surface(fit.y), self.route.matrix @ fit.y

        def in_rho(rho: float) -> float:
            sample = self._error.summarise((fit.y - rho * lagged)[:, None])
            best = find_peaks(self._error, sample).value.max()
            return best + self.route.logdet(np.array(rho))[0]

        def in_lambda(lam: float) -> float:
            point = np.array([lam])
            best = surface.best_rho(point).value[0]
            return best + self.error_route.logdet(point)[0, 0]

        return [in_rho, in_lambda]
