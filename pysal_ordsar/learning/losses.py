"""How far a point is from the data, with the gradient and the expected Hessian."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .family import Point
from .shock import Shock


class Expansion(NamedTuple):
    gradient: Array
    hessian: Callable[[Array], Array]  # its product with a step


def log_determinant(precision: Array) -> float:
    """Minus infinity unless the matrix is positive definite."""
    try:
        return 2 * np.log(np.linalg.cholesky(precision).diagonal()).sum()
    except np.linalg.LinAlgError:
        return -np.inf


def _regular_log_determinant(covariance: Array) -> float | None:
    """None if the covariance is singular to rounding."""
    values = np.linalg.eigvalsh(covariance)
    return np.log(values).sum() if values[0] > 1e-11 * values[-1] else None


class Loss(ABC):
    @abstractmethod
    def value(self, point: Point) -> float: ...

    @abstractmethod
    def expand(self, point: Point) -> Expansion: ...

    @abstractmethod
    def best_variance(self, point: Point) -> float:
        """The sigma^2 by which to divide this point's precision."""

    def first_coefficients(self, point: Point) -> Array:
        """A start for the coefficients of the regressors."""
        return np.empty(0)

    def yardstick(self, value: float) -> float:
        """What the gain of a step is compared with, to end the search."""
        return abs(value)


class Likelihood(Loss):
    """Minus the Gaussian log-likelihood of one period.

    It is measured from a perfect fit, if the covariance allows one.
    """

    def __init__(self, covariance: Array, common_shock: bool) -> None:
        self._covariance = covariance
        self._common_shock = common_shock
        self._perfect = _regular_log_determinant(covariance)

    def covariance(self, point: Point) -> Array:
        return self._covariance

    def shock(self, point: Point) -> Shock:
        return Shock.fitted(point.precision, self.covariance(point), self._common_shock)

    def value(self, point: Point) -> float:
        logdet = log_determinant(point.precision)
        if np.isinf(logdet):
            return np.inf
        covariance = self.covariance(point)
        misfit = np.vdot(point.precision, covariance) - len(covariance)
        shock = Shock.fitted(point.precision, covariance, self._common_shock)
        return (misfit - logdet - (self._perfect or 0.0)) / 2 - shock.gain

    def expand(self, point: Point) -> Expansion:
        covariance = self.covariance(point)
        shock = Shock.fitted(point.precision, covariance, self._common_shock)
        # Fisher's identity: compare the observed and implied covariances of the
        # periods less their expected shocks.
        implied = np.linalg.inv(point.precision) - shock.uncertainty
        slope = (shock.removed_from(covariance) - implied) / 2
        half = implied / 2
        # The Schur complement for tau^2, which follows the step unless it is zero.
        coupling = 0.5 / (shock.information * shock.inflation) ** 2

        def hessian(step: Array) -> Array:
            change = point.push(step)
            image = implied @ change @ half
            if shock.variance > 0:
                image -= coupling * change.sum()
            return point.pull(image)

        return Expansion(point.pull(slope), hessian)

    def best_variance(self, point: Point) -> float:
        covariance = self.covariance(point)
        n = len(covariance)
        total = np.vdot(point.precision, covariance)
        loading = point.precision.sum(axis=1)
        in_mean = loading @ covariance @ loading / loading.sum()
        if self._common_shock and in_mean > total / n:
            return (total - in_mean) / (n - 1)
        return total / n

    def yardstick(self, value: float) -> float:
        if self._perfect is None:  # then the value has no natural zero
            return len(self._covariance) / 4
        return abs(value)


class Regression(Likelihood):
    """The likelihood of periods whose mean depends on regressors.

    `outcomes` is periods x units, and `regressors` periods x units x orthonormal
    columns.
    """

    def __init__(self, outcomes: Array, regressors: Array, common_shock: bool) -> None:
        super().__init__(outcomes.T @ outcomes / len(outcomes), common_shock)
        self._perfect = None
        self._outcomes = outcomes
        self._regressors = regressors

    def covariance(self, point: Point) -> Array:
        residuals = self._outcomes - point.mean(self._regressors)
        return residuals.T @ residuals / len(residuals)

    def first_coefficients(self, point: Point) -> Array:
        outcomes = self._outcomes
        if not point.links.symmetric:
            outcomes = outcomes @ point.a.T
        return np.tensordot(outcomes, self._regressors) / outcomes.size

    def expand(self, point: Point) -> Expansion:
        """Adds the mean's part: for a SAR, A d(mean) = X d(beta) - dA mean."""
        links = point.links
        spills = not links.symmetric
        of_covariance = super().expand(point)
        mean = point.mean(self._regressors)
        spread = np.linalg.inv(point.a) if spills else np.eye(links.n)
        weighting = self.shock(point).added_to(point.precision) @ spread / len(mean)
        metric = spread.T @ weighting

        def pull(periods: Array) -> Array:
            pulled = np.zeros_like(of_covariance.gradient)
            if spills:
                pulled -= point.pull_a(periods.T @ mean)
            pulled[links.after] = np.tensordot(periods, self._regressors)
            return pulled

        def hessian(step: Array) -> Array:
            change = self._regressors @ step[links.after]
            if spills:
                change -= mean @ point.change_in_a(step).T
            return of_covariance.hessian(step) + pull(change @ metric)

        of_mean = pull((mean - self._outcomes) @ weighting)
        return Expansion(of_covariance.gradient + of_mean, hessian)


class Precision(Loss):
    """Half the squared distance from the inverse covariance, as Sen and Bera use.

    Taking a common shock out of a covariance S adds a positive multiple of zz' to its
    inverse, where z = S^-1 1 (Sherman and Morrison). The nearest such target is used.
    """

    def __init__(self, covariance: Array, common_shock: bool) -> None:
        if _regular_log_determinant(covariance) is None:
            raise InputError(
                "The covariance is singular, and objective='precision' needs its "
                "inverse. Use shrinkage, or objective='likelihood'."
            )
        inverse = np.linalg.inv(covariance)
        self._target = (inverse + inverse.T) / 2
        self._common_shock = common_shock
        z = self._target.sum(axis=1)
        self._shock_axis = np.outer(z, z) / (z @ z)

    def _shock_size(self, gap: Array) -> float:
        if not self._common_shock:
            return 0.0
        return max(np.vdot(gap, self._shock_axis), 0.0)

    def value(self, point: Point) -> float:
        if np.isinf(log_determinant(point.precision)):
            return np.inf
        gap = point.precision - self._target
        return np.square(gap - self._shock_size(gap) * self._shock_axis).sum() / 2

    def expand(self, point: Point) -> Expansion:
        gap = point.precision - self._target
        size = self._shock_size(gap)

        def hessian(step: Array) -> Array:
            change = point.push(step)
            if size > 0:
                change -= np.vdot(change, self._shock_axis) * self._shock_axis
            return point.pull(change)

        return Expansion(point.pull(gap - size * self._shock_axis), hessian)

    def best_variance(self, point: Point) -> float:
        precision = point.precision
        return float(np.square(precision).sum() / np.vdot(precision, self._target))


LOSSES: dict[str, Callable[[Array, bool], Loss]] = {
    "likelihood": Likelihood,
    "precision": Precision,
}
