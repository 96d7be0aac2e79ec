"""Periods of data, and the scale on which they are fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.checks import is_constant
from ..base.errors import InputError
from ..base.types import Array

FOLDS = 4
LEAST_PERIODS = 8


@dataclass(frozen=True)
class Periods:
    outcomes: Array  # periods x units
    regressors: Array  # periods x units x regressors, of which there may be none

    def __len__(self) -> int:
        return len(self.outcomes)

    def take(self, rows: Array) -> "Periods":
        return Periods(self.outcomes[rows], self.regressors[rows])

    def folds(self) -> Iterator[tuple["Periods", "Periods"]]:
        """Training periods and a held-out block, as neighbouring periods are alike."""
        rows = np.arange(len(self))
        for block in np.array_split(rows, FOLDS):
            yield self.take(np.delete(rows, block)), self.take(block)


class Scaling(NamedTuple):
    """The map from periods to centred outcomes and orthonormal regressors."""

    mean: Array
    deviation: Array
    regressor_mean: Array
    basis: Array

    @classmethod
    def of(cls, periods: Periods, standardize: bool) -> "Scaling":
        outcomes = periods.outcomes
        deviation = np.ones(outcomes.shape[1])
        if standardize:
            # A unit can be flat within one fold alone.
            flat = is_constant(outcomes)
            deviation = np.where(flat, outcomes.std(), outcomes.std(axis=0))
        regressor_mean = periods.regressors.mean(axis=0)
        centred = periods.regressors - regressor_mean
        centred[:, is_constant(periods.regressors)] = 0
        basis = _orthonormal_basis(np.concatenate(centred))
        return cls(outcomes.mean(axis=0), deviation, regressor_mean, basis)

    def apply(self, periods: Periods, variance: float = 1.0) -> Periods:
        outcomes = (periods.outcomes - self.mean) / self.deviation
        regressors = (periods.regressors - self.regressor_mean) @ self.basis
        return Periods(outcomes / np.sqrt(variance), regressors)


class Sample(NamedTuple):
    """What a fit sees: data divided by `variance`, so that its size is about 1."""

    covariance: Array
    variance: float
    periods: Periods | None = None
    scaling: Scaling | None = None

    @classmethod
    def of_covariance(
        cls, covariance: Array, standardize: bool, common_shock: bool
    ) -> "Sample":
        if standardize:
            deviation = np.sqrt(covariance.diagonal())
            covariance = covariance / np.outer(deviation, deviation)
        total = covariance.diagonal().mean()
        # Without what the units share, a penalty means the same whatever the shock.
        variance = total - covariance.mean() if common_shock else total
        if variance <= 1e-12 * total:
            raise InputError(
                "All units move as one, in all the periods or in three quarters of "
                "them, so nothing tells their links apart. Check that the units hold "
                "different series."
            )
        return cls(covariance / variance, variance)

    @classmethod
    def of_periods(
        cls, periods: Periods, standardize: bool, common_shock: bool
    ) -> "Sample":
        scaling = Scaling.of(periods, standardize)
        scores = scaling.apply(periods).outcomes
        sample = cls.of_covariance(scores.T @ scores / len(scores), False, common_shock)
        scaled = scaling.apply(periods, sample.variance)
        return sample._replace(periods=scaled, scaling=scaling)

    def shrunk(self, shrinkage: float) -> Array:
        target = self.covariance.diagonal().mean() * np.eye(len(self.covariance))
        return (1 - shrinkage) * self.covariance + shrinkage * target

    def ledoit_wolf(self) -> float:
        """Their estimate of the best shrinkage; 0 without periods to make it from."""
        if self.periods is None:
            return 0.0
        from sklearn.covariance import ledoit_wolf_shrinkage

        return float(ledoit_wolf_shrinkage(self.periods.outcomes, assume_centered=True))


def _orthonormal_basis(columns: Array) -> Array:
    """Combinations of the columns with mean square 1 that are orthogonal.

    Those that vanish are left out: a dummy may be zero outside a held-out block.
    """
    sizes = np.sqrt(np.square(columns).mean(axis=0))
    sizes[sizes == 0] = 1
    _, values, axes = np.linalg.svd(columns / sizes, full_matrices=False)
    values /= np.sqrt(len(columns))
    kept = values > 1e-10
    return axes[kept].T / values[kept] / sizes[:, None]
