"""Fitting weights to a sample, and choosing the penalty."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from .family import RHO, Links, Point
from .losses import LOSSES, Likelihood, Regression, log_determinant
from .sample import Periods, Sample
from .shock import Shock
from .solver import Problem, Solution

# From holding the prior to nearly ignoring it, so that each fit starts from the last.
PENALTIES = (np.inf, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01)
TOLERANCE = 1e-9
SCORING_TOLERANCE = 1e-4


class Learned(NamedTuple):
    """The search for the weights, and plain ML on the weights that it found."""

    search: Solution
    refit: Solution
    point: Point
    shock: Shock
    sample: Sample
    penalty: float

    def score(self, periods: Periods) -> Array:
        """The log-likelihood of each of these periods."""
        assert self.sample.scaling is not None
        scaled = self.sample.scaling.apply(periods, self.sample.variance)
        residuals = scaled.outcomes - self.point.mean(scaled.regressors)
        precision = self.shock.added_to(self.point.precision)
        misfit = ((residuals @ precision) * residuals).sum(axis=1)
        logdet = log_determinant(self.point.precision) - np.log(self.shock.inflation)
        constant = len(precision) * np.log(2 * np.pi * self.sample.variance)
        return (logdet - misfit - constant) / 2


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
    common_shock: bool
    max_iterations: int

    def from_covariance(self, covariance: Array) -> Learned:
        assert self.penalty is not None
        sample = Sample.of_covariance(covariance, self.standardize, self.common_shock)
        return self._fit(sample, self.penalty, TOLERANCE)

    def from_periods(
        self, periods: Periods, tolerance: float = TOLERANCE
    ) -> tuple[Learned, Array | None]:
        """The fit, and the score of each penalty if one had to be chosen."""
        sample = self._sample(periods)
        if self.penalty is not None:
            return self._fit(sample, self.penalty, tolerance), None
        scores = self._cross_validate(periods)
        return self._fit(sample, PENALTIES[np.argmax(scores)], tolerance), scores

    def shrinkage_for(self, sample: Sample) -> float:
        return sample.ledoit_wolf() if self.shrinkage is None else self.shrinkage

    def _sample(self, periods: Periods) -> Sample:
        return Sample.of_periods(periods, self.standardize, self.common_shock)

    def _cross_validate(self, periods: Periods) -> Array:
        """The mean held-out log-likelihood for each of the penalties."""
        scores = np.zeros(len(PENALTIES))
        for train, test in periods.folds():
            fits = self._path(self._sample(train), PENALTIES, SCORING_TOLERANCE)
            scores += [fit.score(test).sum() for fit in fits]
        return scores / len(periods)

    def _fit(self, sample: Sample, penalty: float, tolerance: float) -> Learned:
        return next(self._path(sample, (penalty,), tolerance))

    def _path(
        self, sample: Sample, penalties: tuple[float, ...], tolerance: float
    ) -> Iterator[Learned]:
        """A fit for each penalty, each starting from the one before."""
        likelihood = _likelihood(sample, self._fits_shock)
        plain = self.objective == "likelihood" and self.shrinkage == 0
        problem = Problem(self.links, likelihood, self.prior, np.inf, self.rho)
        if not plain:
            shrunk = sample.shrunk(self.shrinkage_for(sample))
            loss = LOSSES[self.objective](shrunk, self._fits_shock)
            problem = problem._replace(loss=loss)
        parameters = _feasible_start(problem)
        refit = None
        for penalty in penalties:
            problem = problem._replace(penalty=penalty)
            search = problem.solve(parameters, tolerance, self.max_iterations)
            parameters = search.parameters
            if plain:
                refit = search  # the penalty is on the weights alone, so this is ML
            else:
                weights = parameters[self.links.span]
                refit = self._refit(likelihood, weights, refit, tolerance)
            point = Point(self.links, refit.parameters)
            if problem.held:  # the search had no say in the weights
                search = refit
            shock = likelihood.shock(point)
            yield Learned(search, refit, point, shock, sample, penalty)

    @property
    def _fits_shock(self) -> bool:
        """False also if the prior is equal on all pairs, and so is a shock itself.

        A second shock would let rho trade with it for free, and a penalty would drive
        rho to whichever end of that ridge needs the least change in the weights.
        """
        equal = self.links.all_pairs and np.ptp(self.prior) < 1e-12
        confounded = equal and self.rho is None and self.penalty != 0
        return self.common_shock and not confounded

    def _refit(
        self, loss: Likelihood, weights: Array, near: Solution | None, tolerance: float
    ) -> Solution:
        problem = Problem(self.links, loss, weights, np.inf, self.rho)
        start = None if near is None else problem.start_at(near.parameters[RHO])
        if start is None or np.isinf(problem.value(start)):
            start = _feasible_start(problem)
        return problem.solve(start, tolerance, self.max_iterations)


def _likelihood(sample: Sample, common_shock: bool) -> Likelihood:
    periods = sample.periods
    if periods is None or not periods.regressors.size:
        return Likelihood(sample.covariance, common_shock)
    return Regression(periods.outcomes, periods.regressors, common_shock)


def _feasible_start(problem: Problem) -> Array:
    start = problem.start()
    if np.isinf(problem.value(start)):
        raise InputError(
            f"At rho = {start[RHO]:g} the prior gives no valid CAR covariance. Use a "
            "rho nearer to zero, or let it be estimated."
        )
    return start
