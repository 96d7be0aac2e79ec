"""Learned weights, and the evidence for and against them."""

import textwrap
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.resources import progress
from ..base.types import Array
from ..weights.core import with_ids
from .learner import FOLDS, LEAST_PERIODS, PENALTIES, Learned, Learner
from .solver import RHO_LIMIT


class LearningConvergence(NamedTuple):
    """How the last fit went. `path` is the penalised objective after each step."""

    converged: bool
    iterations: int
    path: tuple[float, ...]
    on_boundary: bool


class LearnedWeights:
    """The result of `learn_weights`.

    Attributes
    ----------
    weights, prior : Weights
        What was learned, and what it was pulled towards.
    rho, sig2 : float
        The fitted spatial coefficient and error variance.
    penalty : float
        The one that was used. Infinity means that the prior was kept.
    cv_scores : Series or None
        The mean held-out log-likelihood of each penalty that was tried.
    shrinkage : float
        The share of the covariance that was replaced by a multiple of I.
    convergence : LearningConvergence
        ``converged``, ``iterations``, ``path`` and ``on_boundary``.
    """

    def __init__(
        self, learner: Learner, learned: Learned, ids: pd.Index, periods: Array | None
    ) -> None:
        self._learner, self._periods = learner, periods
        parameters, converged, history = learned.solution
        self.weights = with_ids(learner.links.matrix(parameters[:-2]), ids)
        self.prior = with_ids(learner.links.matrix(learner.prior), ids)
        self.rho = float(parameters[-2])
        self.sig2 = float(np.exp(parameters[-1]) * learned.moments.variance)
        self.penalty, self.shrinkage = learned.penalty, learned.moments.shrinkage
        self.cv_scores = None
        if learned.cv_scores is not None:
            self.cv_scores = pd.Series(
                learned.cv_scores, pd.Index(PENALTIES, name="penalty")
            )
        edge = learner.rho is None and abs(self.rho) >= RHO_LIMIT
        self.convergence = LearningConvergence(
            converged and not edge, len(history) - 1, tuple(history), edge
        )

    def __repr__(self) -> str:
        fitted = f"rho={self.rho:.4g}, penalty={self.penalty:g}"
        return f"<LearnedWeights: {self.weights.n:,} units, {fitted}>"

    @cached_property
    def validation(self) -> pd.DataFrame | None:
        """Scores on periods used neither to fit nor to choose the penalty.

        The whole procedure is repeated four times, each without one block of periods,
        when this is first read. It is None for a covariance or under 8 periods.

        The rows are ``learned``, ``prior`` and ``equal`` (all pairs weighted alike).
        ``logll`` is the mean log-likelihood of a held-out period, ``gain`` its lead
        over the prior, and ``gain_se`` the standard error of that across periods.
        """
        if self._periods is None or len(self._periods) < LEAST_PERIODS:
            return None
        with progress("Validating", "folds", FOLDS):
            scores = pd.DataFrame(self._learner.held_out(self._periods))
        gains = scores.sub(scores["prior"], axis=0)
        return pd.DataFrame(
            {"logll": scores.mean(), "gain": gains.mean(), "gain_se": gains.sem()}
        )

    @property
    def summary(self) -> str:
        """The fit and its validation, with a verdict on whether learning helped."""
        learner, table = self._learner, self.validation
        state = "converged" if self.convergence.converged else "DID NOT CONVERGE"
        model = "CAR" if learner.links.symmetric else "SAR"
        lines = [
            f"LEARNED WEIGHTS ({model}, {learner.objective} objective)",
            f"Weights: {self.weights.n:,} units, {self.weights.describe()}",
            f"rho {self.rho:.4f}, sigma^2 {self.sig2:.4g}, penalty {self.penalty:g}, "
            f"shrinkage {self.shrinkage:.3f}",
            f"Search: {state} after {self.convergence.iterations} steps",
        ]
        if table is not None:
            lines += [
                "",
                "Log-likelihood per held-out period",
                table.round(2).to_string(),
            ]
        return "\n".join([*lines, "", textwrap.fill(_verdict(table), 84)])


def _verdict(table: pd.DataFrame | None) -> str:
    if table is None:
        return (
            f"Not validated: that takes a panel of at least {LEAST_PERIODS} periods. "
            "Nothing here shows that these weights are better than the prior."
        )
    gain, std_err = table.loc["learned", ["gain", "gain_se"]]
    if gain <= 0.005:
        verdict = "Learning did not help: the prior predicts at least as well."
    elif gain < 2 * std_err:
        verdict = (
            f"Learning did not clearly help: its gain of {gain:.2f} is within two "
            "standard errors."
        )
    else:
        verdict = (
            f"Learning helped: it gains {gain:.2f} on the prior per held-out period."
        )
    if table.loc["equal", "gain"] > max(gain, 0) + 0.005:
        verdict += (
            " Equal weights on all pairs beat both, which suggests a shock common to "
            "all units."
        )
    return verdict
