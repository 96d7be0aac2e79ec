"""From a model and one outcome to estimates and their covariance."""

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..jacobian.route import Filter, Route
from ..jacobian.sparse import SparseRoute
from .basis import Basis
from .car import CarModel
from .error import ErrorModel
from .lag import LagModel
from .model import Model, Regression, Sample
from .search import Peaks, Search
from .sparse_search import search_sparse
from .starts import starting_values

MODELS: dict[str, type[Model]] = {m.kind: m for m in (LagModel, ErrorModel, CarModel)}
EPSILON = 1e-7


@dataclass(frozen=True)
class Convergence:
    """How the search for the spatial coefficient went.

    Attributes
    ----------
    converged : bool
        Whether it ended at a peak inside the interval.
    iterations : int
        The number of steps.
    start : float
        Where it began.
    path : tuple of float
        The points visited, from the start to the estimate.
    route : str
        "spectral" or "sparse".
    on_boundary : bool
        Whether the likelihood rose all the way to an end of the interval.
    peaks : tuple of float
        Every local maximum that was climbed, highest first.
    """

    converged: bool
    iterations: int
    start: float
    path: tuple[float, ...]
    route: str
    on_boundary: bool
    peaks: tuple[float, ...]

    @classmethod
    def of(cls, peaks: Peaks, route: Route, lead: list[float]) -> "Convergence":
        order = peaks.ranking()
        best = order[0]
        path = lead + peaks.steps(0) + (peaks.steps(best) if best else [])
        if path[-1] != peaks.rho[best]:
            path.append(float(peaks.rho[best]))
        return cls(
            converged=bool(peaks.finished[best] and not peaks.on_boundary[best]),
            iterations=max(len(path) - 1, 1),
            start=path[0],
            path=tuple(path),
            route=route.name,
            on_boundary=bool(peaks.on_boundary[best]),
            peaks=tuple(peaks.rho[order].tolist()),
        )


@dataclass(frozen=True)
class Fit:
    """The numbers of one fit, with rows in the order of the weights.

    `model` is that of the first spatial coefficient. For SAC, `error_model` is that
    of the second. `cov` runs over beta, the spatial coefficients and sigma^2.
    `expected` is the mean of y: the trend, passed through the lag if there is one.
    """

    model: Model
    y: Array
    beta: Array
    spatial: Array
    sigma2: np.float64
    logll: np.float64
    cov: Array
    expected: Array
    convergence: Convergence
    error_model: Model | None = None

    @property
    def kind(self) -> str:
        return "sac" if self.error_model else self.model.kind

    @property
    def estimates(self) -> Array:
        return np.concatenate([self.beta, self.spatial])

    @property
    def std_err(self) -> Array:
        return np.sqrt(self.cov.diagonal()[:-1])

    @property
    def x(self) -> Array:
        return self.model.basis.x

    @property
    def route(self) -> Route:
        return self.model.route

    @property
    def error_route(self) -> Route:
        return (self.error_model or self.model).route

    @property
    def has_lag(self) -> bool:
        return self.model.kind == "lag"

    @property
    def rho(self) -> float:
        """The coefficient of Wy; zero in a model without one."""
        return float(self.spatial[0]) if self.has_lag else 0.0

    @property
    def lam(self) -> float:
        """The coefficient in the errors; zero in a model without one."""
        return 0.0 if self.kind == "lag" else float(self.spatial[-1])

    def sample(self) -> Sample:
        return self.model.summarise(self.y[:, None])

    def residuals(self) -> tuple[Array, Array]:
        """u = y - rho Wy - X beta, and u - lambda Wu."""
        u = self.y - self.x @ self.beta
        if self.has_lag:
            u -= self.rho * (self.route.matrix @ self.y)
        return u, u - self.lam * (self.error_route.matrix @ u) if self.lam else u


def estimate(
    model: Model, y: Array, start: str | float = "far_end", epsilon: float = EPSILON
) -> Fit:
    """Maximum likelihood for one outcome."""
    sample = checked_sample(model, y)
    peaks, lead, at = locate(model, sample, start, epsilon)
    rho = np.array([at.rho])
    regression = model.regress(sample, rho)
    sigma2 = regression.rss / model.dof
    trend = model.basis.q @ regression.coordinates.T
    beta = model.basis.to_beta @ regression.coordinates[0]
    expected = at.solve(trend)[:, 0] if model.kind == "lag" else model.basis.x @ beta
    moments = model.moments(at, trend)[None]
    cov = model_covariance(model, regression, moments, np.ones((1, 1)))
    return Fit(
        model=model,
        y=y,
        beta=beta,
        spatial=rho,
        sigma2=sigma2[0],
        logll=model.weight * at.logdet + model.data_part(sample, rho)[0, 0],
        cov=cov[0],
        expected=expected,
        convergence=Convergence.of(peaks, model.route, lead),
    )


def checked_sample(model: Model, y: Array) -> Sample:
    sample = model.summarise(y[:, None])
    if fault := model.faults(y[:, None], sample)[0]:
        raise InputError(fault)
    return sample


def locate(
    model: Model, sample: Sample, start: str | float, epsilon: float
) -> tuple[Peaks, list[float], Filter]:
    """One outcome's peaks, any preliminary steps, and A at the highest peak."""
    route = model.route
    if isinstance(route, SparseRoute) and model.weight:
        return search_sparse(model, route, sample, start, epsilon)
    peaks = find_peaks(model, sample, start, epsilon)
    return peaks, [], route.at(float(peaks.highest().rho[0]))


def find_peaks(
    model: Model,
    sample: Sample,
    start: str | float = "far_end",
    epsilon: float = EPSILON,
) -> Peaks:
    """The peaks of any number of outcomes, on the route's shared log-determinant."""
    interval = model.route.interval
    if model.pilot is None:
        first = starting_values(start, sample, interval)
    else:
        first = find_peaks(model.pilot, sample, start, epsilon).highest().rho
    search = Search(interval, model.depth, epsilon)
    return search.peaks(model.objective(sample), first, scan_grid(model))


def scan_grid(model: Model) -> Array | None:
    """Where to look for other peaks; None if there is only one."""
    return None if model.single_peak else model.route.scan(model.depth)


def model_covariance(
    model: Model, regression: Regression, moments: Array, trend: Array
) -> Array:
    """`covariance` for a one-parameter model, from its moments."""
    sigma2 = regression.rss / model.dof
    trace, information, shift = model.information(moments, trend, sigma2)
    return covariance(
        model.basis,
        regression,
        sigma2,
        trace[:, None],
        information[:, None, None],
        shift[..., None],
    )


def covariance(
    basis: Basis,
    regression: Regression,
    sigma2: Array,
    trace: Array,
    information: Array,
    shift: Array,
) -> Array:
    """The inverse expected information for beta, q spatial coefficients and sigma^2.

    For m outcomes: `trace` (m, q) is sigma^2 times the coefficients' information with
    sigma^2, `information` (m, q, q) is their own, net of beta, and `shift` (m, k, q)
    is how fast the coordinates fall as they rise. Inverting by blocks keeps the units
    of y and x out of it.
    """
    (m, q), n, k, to_beta = trace.shape, basis.n, basis.k, basis.to_beta
    net = information - 2 / n * trace[:, :, None] * trace[:, None, :]
    with np.errstate(invalid="ignore"):
        # Anything smaller is what is left of a cancellation, and not information.
        least = 1e-7 * np.diagonal(information, 0, 1, 2).prod(axis=1)
        definite = (np.linalg.det(net) > least) & (net[:, 0, 0] > 0)
    spatial = np.full_like(net, np.nan)
    spatial[definite] = np.linalg.inv(net[definite])
    response = np.empty((m, k + q + 1, q))
    response[:, :k], response[:, k:-1] = -to_beta @ shift, np.eye(q)
    response[:, -1] = -2 / n * sigma2[:, None] * trace
    cov = response @ spatial @ np.swapaxes(response, 1, 2)
    if not shift.any():
        cov[:, :k] = cov[:, :, :k] = 0
    cov[:, :k, :k] += sigma2[:, None, None] * (
        to_beta @ regression.unscaled @ to_beta.T
    )
    cov[:, -1, -1] += 2 / n * sigma2**2
    return cov
