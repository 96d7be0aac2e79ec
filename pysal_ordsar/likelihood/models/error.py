"""The error model, y = X beta + u with u = lambda W u + e.

RSS(lambda) is that of least squares of Ay on AX, for A = I - lambda W. With `adjust`,
the likelihood is the restricted one (Harville 1974), which takes off log|X'A'AX| / 2.
Its information has tr(MG) for tr G and tr(MSMS) / 2 for tr GG + tr G'G, where
S = G + G' and M is the residual maker of AX.
"""

import numpy as np

from ...base.types import Array, Jet
from ...jacobian.routes.route import Filter
from ..statistics import Regression, SufficientStatistics, dot, plane
from .model import USUAL_OPTIONS
from .one_parameter import OneParameter


class Filtered:
    """Least squares on X - rho WX, with X and WX given by a few coordinates.

    `q` is orthonormal, q = (X - rho WX) `change`, and `p` = WX `change`.
    """

    def __init__(self, x: Array, lagged_x: Array, rho: Array) -> None:
        self._rho = rho[..., None]
        self.q, self._r = np.linalg.qr(x - self._rho[..., None] * lagged_x)
        self.change = np.linalg.inv(self._r)
        self.p = lagged_x @ self.change

    def fit(self, y: Array, lagged: Array) -> tuple[Array, Array]:
        """The coordinates in q of y - rho * lagged, and its residual."""
        filtered = y - self._rho * lagged
        coordinates = _times(filtered, self.q)
        return coordinates, filtered - _times(coordinates, self.q.mT)

    def rss(self, y: Array, lagged: Array) -> Jet:
        coordinates, residual = self.fit(y, lagged)
        lagged_u = lagged - _times(coordinates, self.p.mT)
        drift = _times(residual, self.p) + _times(lagged_u, self.q)
        return np.array(
            [
                dot(residual, residual),
                -2 * dot(residual, lagged_u),
                2 * (dot(lagged_u, lagged_u) - dot(drift, drift)),
            ]
        )

    def half_logdet(self) -> Jet:
        """Half the log-determinant of the filtered regressors' cross-product."""
        cross = self.q.mT @ self.p
        both = cross + cross.mT
        return np.array(
            [
                np.log(abs(np.diagonal(self._r, 0, -1, -2))).sum(axis=-1),
                -np.trace(cross, 0, -1, -2),
                (self.p**2).sum(axis=(-1, -2)) - (both**2).sum(axis=(-1, -2)) / 2,
            ]
        )

    def regression(self, ols: Array, y: Array, lagged: Array) -> Regression:
        coordinates, residual = self.fit(y, lagged)
        unscaled = self.change @ self.change.mT
        return Regression(
            ols + _times(coordinates, self.change.mT), unscaled, dot(residual, residual)
        )


class ErrorModel(OneParameter):
    kind = "error"
    has_error = True
    title = "ML SPATIAL ERROR"
    title_with_lags = " WITH SLX (SLX-Error)"
    options = (
        *USUAL_OPTIONS,
        "networks",
        "separate",
        "stochastic",
        "random",
        "random_spatial",
    )
    tests = ("lr", "wald", "moran", "breusch_pagan", "hausman")
    spreg_class = "ML_Error"

    def prepare(self) -> None:
        basis = self.basis
        inside, outside = self._project_lag(basis.q)
        self._outside, rest = np.linalg.qr(outside)
        self._lagged_x = np.vstack([inside.T, rest, np.zeros((2, basis.k))])
        self._x = np.eye(*self._lagged_x.shape)

    def _project_lag(self, scaled: Array) -> tuple[Array, Array]:
        return self.basis.project(self.lagged(self.rows.unscaled(scaled)))

    def summarise(self, y: Array) -> SufficientStatistics:
        ols, residual = self.basis.project(y)
        inside, lagged = self._project_lag(residual)
        near, lagged_near = residual.T @ self._outside, lagged.T @ self._outside
        far, lagged_far = plane(
            residual - self._outside @ near.T, lagged - self._outside @ lagged_near.T
        )
        return SufficientStatistics(
            ols,
            np.hstack([0 * ols, near, far]),
            np.hstack([inside, lagged_near, lagged_far]),
        )

    def _filtered(self, rho: Array) -> Filtered:
        return Filtered(self._x, self._lagged_x, rho)

    def rss(self, statistics: SufficientStatistics, rho: Array) -> Jet:
        return self._filtered(rho).rss(statistics.y, statistics.lagged)

    def data_part(self, statistics: SufficientStatistics, rho: Array) -> Jet:
        filtered = self._filtered(rho)
        jet = self.from_rss(filtered.rss(statistics.y, statistics.lagged), rho)
        return jet - filtered.half_logdet() if self.adjust else jet

    def regress(self, statistics: SufficientStatistics, rho: Array) -> Regression:
        return self._filtered(rho).regression(*statistics)

    def traces(self, at: Filter) -> Array:
        traces = super().traces(at)
        if not self.adjust:
            return traces
        w = self.route.matrix
        q = np.linalg.qr(self.route.filter_matrix(at.rho) @ self.basis.q)[0]
        image = w @ at.solve(q) + at.solve(w.T @ q, transpose=True)
        inner = q.T @ image
        swept = np.vdot(image, image) - np.vdot(inner, inner) / 2
        return traces - [inner.trace() / 2, swept]

    def generate(self, rho: float, mean: Array, noise: Array) -> Array:
        return mean[:, None] + self.route.at(rho).solve(noise)


def _times(vectors: Array, matrices: Array) -> Array:
    if matrices.shape[-3] == 1:  # all outcomes share a matrix, as on a grid
        return vectors @ matrices[..., 0, :, :]
    return np.einsum("...ij,...i->...j", matrices, vectors)
