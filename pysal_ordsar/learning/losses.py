"""How far a precision matrix is from the data's covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..base.errors import InputError
from ..base.types import Array


def log_determinant(precision: Array) -> float:
    """Minus infinity unless the matrix is positive definite."""
    try:
        return 2 * np.log(np.linalg.cholesky(precision).diagonal()).sum()
    except np.linalg.LinAlgError:
        return -np.inf


class Loss(ABC):
    def __init__(self, covariance: Array) -> None:
        self.covariance = covariance
        values = np.linalg.eigvalsh(covariance)
        self._invertible = values[0] > 1e-11 * values[-1]
        self._logdet = np.log(values).sum() if self._invertible else 0.0

    @abstractmethod
    def value(self, precision: Array) -> float: ...

    @abstractmethod
    def expand(self, precision: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The gradient in the precision, and the product with the expected Hessian."""

    @abstractmethod
    def best_variance(self, precision: Array) -> float:
        """The sigma^2 by which to divide this precision."""


class Likelihood(Loss):
    """Minus the Gaussian log-likelihood of one period, measured from a perfect fit."""

    def value(self, precision: Array) -> float:
        misfit = np.vdot(precision, self.covariance) - len(precision)
        return (misfit - log_determinant(precision) - self._logdet) / 2

    def expand(self, precision: Array) -> tuple[Array, Callable[[Array], Array]]:
        implied = np.linalg.inv(precision)
        half = implied / 2
        return self.covariance / 2 - half, lambda change: implied @ change @ half

    def best_variance(self, precision: Array) -> float:
        return np.vdot(precision, self.covariance) / len(precision)


class Precision(Loss):
    """Half the squared distance from the inverse covariance, as Sen and Bera use."""

    def __init__(self, covariance: Array) -> None:
        super().__init__(covariance)
        if not self._invertible:
            raise InputError(
                "The covariance is singular, and objective='precision' needs its "
                "inverse. Use shrinkage, or objective='likelihood'."
            )
        inverse = np.linalg.inv(covariance)
        self._target = (inverse + inverse.T) / 2

    def value(self, precision: Array) -> float:
        if np.isinf(log_determinant(precision)):
            return np.inf
        return np.square(precision - self._target).sum() / 2

    def expand(self, precision: Array) -> tuple[Array, Callable[[Array], Array]]:
        return precision - self._target, lambda change: change

    def best_variance(self, precision: Array) -> float:
        return float(np.square(precision).sum() / np.vdot(precision, self._target))


LOSSES: dict[str, type[Loss]] = {"likelihood": Likelihood, "precision": Precision}
