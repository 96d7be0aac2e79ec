"""What a one-parameter model must supply: RSS(rho) and its information."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import is_constant
from ..base.types import Array, Jet
from ..jacobian.route import Filter, Route
from .basis import Basis

# The log-likelihood's jet at values of rho, for the listed outcomes of a sample.
Objective = Callable[[Array, Array], Jet]

EXACT_FIT = (
    "y is fitted exactly, so there is no error variance to estimate. Remove the "
    "regressor that reproduces it, or check that y is the observed outcome."
)
CONSTANT_Y = (
    "y is constant, so there is nothing to explain. Choose an outcome that varies."
)
_FLAT = (
    "The adjusted likelihood is flat, so rho is not identified: the regressors absorb "
    "all that W distinguishes. Drop the group dummies, or use weights that vary more."
)


class Sample(NamedTuple):
    """Outcomes boiled down to a few coordinates, with a row for each outcome.

    `ols` holds the least-squares coordinates, `y` the residual, and `lagged` the
    spatial lag. The first k coordinates of the last two lie in the span of X.
    """

    ols: Array
    y: Array
    lagged: Array

    def take(self, rows: Any) -> "Sample":
        return Sample(self.ols[rows], self.y[rows], self.lagged[rows])


class Regression(NamedTuple):
    """The fit for given rho: coordinates, their covariance over sigma^2, and RSS."""

    coordinates: Array
    unscaled: Array
    rss: Array


class Model(ABC):
    """A model on one W and one design, ready for any number of outcomes.

    Its concentrated log-likelihood is `weight` * log|I - rho W| + `data_part`.
    """

    kind: str
    weight = 1.0
    single_peak = False
    pilot: "Model | None" = None  # a model whose estimate the search starts from

    def __init__(self, route: Route, basis: Basis, adjust: bool = False) -> None:
        self.route, self.basis, self.adjust = route, basis, adjust
        self.dof = basis.n - basis.k if adjust else basis.n
        # How near a search may go to a pole, as |t|. An adjusted objective can stay
        # finite there, as a difference of two large terms.
        self.depth = 11.0 if adjust else 20.0

    @abstractmethod
    def summarise(self, y: Array) -> Sample:
        """The sample for the columns of y."""

    @abstractmethod
    def rss(self, sample: Sample, rho: Array) -> Jet:
        """RSS(rho), where the last axis of rho runs over the outcomes."""

    @abstractmethod
    def regress(self, sample: Sample, rho: Array) -> Regression: ...

    @abstractmethod
    def generate(self, rho: float, mean: Array, noise: Array) -> Array:
        """Outcomes with trend `mean`, one for each column of `noise`."""

    def moments(self, at: Filter, columns: Array) -> Array:
        """What the information needs of A, for a trend in the span of `columns`."""
        return np.array([at.trace, at.information_trace()])

    def information(
        self, moments: Array, trend: Array, sigma2: Array
    ) -> tuple[Array, Array, Array]:
        """Per outcome: tr G, rho's information, and the coordinates' slope in -rho.

        `trend` combines the columns that the moments were taken for.
        """
        return moments[:, 0], moments[:, 1], np.zeros((len(moments), self.basis.k))

    def data_part(self, sample: Sample, rho: Array) -> Jet:
        return gaussian(self.rss(sample, rho), self.dof)

    def objective(
        self, sample: Sample, logdet: Callable[[Array], Jet] | None = None
    ) -> Objective:
        """The log-likelihood, on the route's log-determinant or another."""
        jacobian = logdet or self.route.logdet

        def evaluate(rho: Array, outcomes: Array) -> Jet:
            jet = self.data_part(sample.take(outcomes), rho)
            return jet + self.weight * jacobian(rho) if self.weight else jet

        return evaluate

    def faults(self, y: Array, sample: Sample) -> Array:
        """Why each outcome cannot be fitted; empty text for those that can."""
        faults = np.full(y.shape[1], "", dtype=object)
        faults[np.linalg.norm(sample.y, axis=1) <= negligible(self.basis.scaled(y))] = (
            EXACT_FIT
        )
        # Without an intercept a constant can be fitted, as in Xu's first example.
        constant = is_constant(y)
        if constant.any() and (
            self.basis.constant is not None
            or is_constant(self.route.matrix.sum(axis=1))
        ):
            faults[constant] = CONSTANT_Y
        if self.adjust:
            faults[(faults == "") & self._is_flat(sample)] = _FLAT
        return faults

    def _is_flat(self, sample: Sample) -> Array:
        points = np.array([-0.3, 0.0, 0.4]) / self.route.structure.radius
        logdet = [self.route.at(rho).logdet if rho else 0.0 for rho in points.tolist()]
        with np.errstate(all="ignore"):
            values = self.data_part(sample, points[:, None])[
                0
            ].T + self.weight * np.array(logdet)
            return np.ptp(values, axis=1) < 1e-9 * self.basis.n


def negligible(y: Array) -> Array:
    """The size of a residual of each column that rounding alone could leave."""
    return 1e-10 * np.sqrt(len(y)) * (y.std(axis=0) + 1e-4 * abs(y).max(axis=0))


def gaussian(rss: Jet, dof: int) -> Jet:
    """The normal log-likelihood with sigma^2 concentrated out."""
    slope = rss[1] / rss[0]
    value = np.log(2 * np.pi * np.e / dof * rss[0])
    return -dof / 2 * np.array([value, slope, rss[2] / rss[0] - slope**2])


def plane(first: Array, second: Array) -> tuple[Array, Array]:
    """Two coordinates for each pair of columns, keeping their lengths and angle."""
    length = np.sqrt(np.einsum("ij,ij->j", first, first))
    divisor = np.where(length > 0, length, 1)
    along = np.einsum("ij,ij->j", first, second) / divisor
    rest = second - first * (along / divisor)
    across = np.sqrt(np.einsum("ij,ij->j", rest, rest))
    return np.column_stack([length, 0 * length]), np.column_stack([along, across])


def dot(first: Array, second: Array) -> Array:
    """Inner products along the last axis."""
    return np.einsum("...i,...i->...", first, second)
