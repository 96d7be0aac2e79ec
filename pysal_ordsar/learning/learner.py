"""Fitting weights to periods, choosing the penalty, and scoring on held-out ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.checks import is_constant
from ..base.errors import InputError
from ..base.resources import tick
from ..base.types import Array
from .family import Links, Point
from .losses import LOSSES, log_determinant
from .solver import Problem, Solution

FOLDS = 4
# From holding the prior to nearly ignoring it, so that each fit starts from the last.
PENALTIES = (np.inf, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01)
LEAST_PERIODS = 8
_TOLERANCE, _SCORING_TOLERANCE = 1e-9, 1e-4


class Moments(NamedTuple):
    """A covariance with mean variance 1, and how data are mapped to its scale."""

    covariance: Array
    variance: float
    mean: Array
    deviation: Array
    shrinkage: float


class Learned(NamedTuple):
    solution: Solution
    moments: Moments
    penalty: float
    cv_scores: Array | None


@dataclass(frozen=True)
class Learner:
    """The whole procedure, so that validation can repeat it on fewer periods."""

    links: Links
    prior: Array
    objective: str
    rho: float | None
    penalty: float | None  # None chooses it by cross-validation
    shrinkage: float | None  # None is Ledoit and Wolf's
    standardize: bool
    max_iterations: int

    def moments(self, periods: Array) -> Moments:
        mean = periods.mean(axis=0)
        deviation = np.ones_like(mean)
        if self.standardize:
            # A unit can be flat within one fold alone.
            deviation = np.where(
                is_constant(periods), periods.std(), periods.std(axis=0)
            )
        scores, shrinkage = (periods - mean) / deviation, self.shrinkage
        if shrinkage is None:
            from sklearn.covariance import ledoit_wolf_shrinkage

            shrinkage = float(
                ledoit_wolf_shrinkage(scores / scores.std(), assume_centered=True)
            )
        return _shrunk(scores.T @ scores / len(scores), mean, deviation, shrinkage)

    def from_covariance(self, covariance: Array) -> Learned:
        assert self.penalty is not None
        n = len(covariance)
        deviation = np.sqrt(covariance.diagonal()) if self.standardize else np.ones(n)
        scaled = covariance / np.outer(deviation, deviation)
        moments = _shrunk(scaled, np.zeros(n), deviation, self.shrinkage or 0.0)
        return Learned(
            self._solve(moments, self.penalty, _TOLERANCE), moments, self.penalty, None
        )

    def from_periods(self, periods: Array, tolerance: float = _TOLERANCE) -> Learned:
        penalty, scores = self.penalty, None
        if penalty is None:
            scores = self._cross_validate(periods)
            penalty = PENALTIES[int(np.argmax(scores))]
        moments = self.moments(periods)
        return Learned(
            self._solve(moments, penalty, tolerance), moments, penalty, scores
        )

    def held_out(self, periods: Array) -> dict[str, Array]:
        """Each period's log-likelihood, under fits that never saw its block."""
        n = self.links.n
        everyone = Links(~np.eye(n, dtype=bool), self.links.symmetric)
        fixed = replace(self, objective="likelihood", penalty=np.inf)
        equal = everyone.rescale(np.ones(len(everyone.rows)))
        rivals = {
            "learned": self,
            "prior": fixed,
            "equal": replace(fixed, links=everyone, prior=equal),
        }
        scores: dict[str, list[Array]] = {name: [] for name in rivals}
        for train, test in _folds(periods):
            for name, learner in rivals.items():
                solution, moments, *_ = learner.from_periods(train, _SCORING_TOLERANCE)
                scores[name].append(learner._score(solution, moments, test))
            tick("folds")
        return {name: np.concatenate(parts) for name, parts in scores.items()}

    def _problem(self, moments: Moments, penalty: float) -> Problem:
        loss = LOSSES[self.objective](moments.covariance)
        return Problem(self.links, loss, self.prior, penalty, self.rho)

    def _solve(self, moments: Moments, penalty: float, tolerance: float) -> Solution:
        problem = self._problem(moments, penalty)
        return problem.solve(_feasible_start(problem), tolerance, self.max_iterations)

    def _cross_validate(self, periods: Array) -> Array:
        """The mean held-out log-likelihood for each of the penalties."""
        scores = np.zeros(len(PENALTIES))
        for train, test in _folds(periods):
            moments = self.moments(train)
            problem = self._problem(moments, np.inf)
            parameters = _feasible_start(problem)
            for i, penalty in enumerate(PENALTIES):
                solution = problem._replace(penalty=penalty).solve(
                    parameters, _SCORING_TOLERANCE, self.max_iterations
                )
                parameters = solution.parameters
                scores[i] += self._score(solution, moments, test).sum()
        return scores / len(periods)

    def _score(self, solution: Solution, moments: Moments, periods: Array) -> Array:
        precision = (
            Point.at(self.links, solution.parameters).precision / moments.variance
        )
        scores = (periods - moments.mean) / moments.deviation
        misfit = ((scores @ precision) * scores).sum(axis=1)
        return (
            log_determinant(precision) - misfit - self.links.n * np.log(2 * np.pi)
        ) / 2


def _feasible_start(problem: Problem) -> Array:
    start = problem.start()
    if np.isinf(problem.value(start)):
        raise InputError(
            f"At rho = {start[-2]:g} the prior gives no valid CAR covariance. Use a "
            "rho nearer to zero, or let it be estimated."
        )
    return start


def _shrunk(
    covariance: Array, mean: Array, deviation: Array, shrinkage: float
) -> Moments:
    variance = covariance.diagonal().mean()
    shrunk = (1 - shrinkage) * covariance / variance + shrinkage * np.eye(
        len(covariance)
    )
    return Moments(shrunk, variance, mean, deviation, shrinkage)


def _folds(periods: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of consecutive periods, since neighbouring periods resemble each other."""
    for block in np.array_split(np.arange(len(periods)), FOLDS):
        yield np.delete(periods, block, axis=0), periods[block]
