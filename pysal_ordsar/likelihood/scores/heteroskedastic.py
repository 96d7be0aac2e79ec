"""The scores under any variance in each row, and any distribution.

ML's score is e'z less sigma^2 tr H, whose mean is zero only if the variances are
unrelated to H's diagonal. Liu and Yang (2015) recentre it row by row. Here

    E[e'z] = e' diag(d) e,    d = diag(MH) / diag(M)    (for lambda, diag(MHM)),

where M removes X and the effects. Unlike their form, it does not depend on the origin
of y. The quadratic form is then B = M (H - diag(d)) M, and a panel's units are the
blocks. In a dynamic panel d is pooled within each unit, which has one variance, and a
unit's own term e_i' (H - diag(d)) e_i joins its linear part (Li and Yang 2020).
"""

from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...base.types import Array
from ...jacobian.inverse.accuracy import FINE
from .homoskedastic import Homoskedastic
from .robust import QuadraticPart, RobustScores

_PIVOTAL = 0.5  # a leverage
_FITTED_EXACTLY = 1e-8  # what is left of a row, as an entry of M


class _Diagonals(NamedTuple):
    centres: Array  # d, a row for each form
    leverage: Array  # e_i' P_ii e_i / e_i'e_i, by unit


class Heteroskedastic(RobustScores):
    @property
    def is_exact(self) -> bool:
        return self.system.absorbed.absorbed.colouring.is_exact(self.colours)

    def expectation(self) -> Array:
        return self._diagonals.centres @ self.system.e**2

    def rough_variance(self) -> Array:
        return Homoskedastic(self.system).rough_variance()

    @cached_property
    def _diagonals(self) -> _Diagonals:
        system, rows, e = self.system, self.rows, self.system.e[:, None]
        apart = system.absorbed.absorbed.units_apart
        rest = rows.dummies.within if apart else np.asarray
        kept = 1 - apart * rows.unit_leverage
        own, explained = kept * system.diagonals, np.zeros(rows.units)
        effects = system.absorbed.factors(self.colours, self.draw)
        for left, right in chain([(system.q, system.q)], effects):
            kept -= np.einsum("ip,ip->i", left, right)
            explained += np.einsum(
                "ip,ip->i", self.sums(left * e), self.sums(right * e)
            )
            for j, terms in enumerate(self.swept_out(left, right, rest)):
                own[j] -= sum(np.einsum("ip,ip->i", *term) for term in terms)
        if system.equations.time_lags:
            own = self.sums(own.T).T[:, rows.unit_codes]
            kept = self.sums(kept)[rows.unit_codes]
        usable, sizes = kept > _FITTED_EXACTLY, self.sums(system.e**2)
        centres = np.where(usable, own, 0) / np.where(usable, kept, 1)
        return _Diagonals(centres, explained / np.where(sizes > 0, sizes, 1))

    def covariance(self) -> Array:
        system, k = self.system, self.system.q.shape[1]
        # Residuals, enlarged for what each unit's leverage took, as in HC2.
        kept = np.maximum(1 - self._diagonals.leverage, _FITTED_EXACTLY)
        errors = system.e / np.sqrt(kept)[self.rows.unit_codes]
        scores = self.linear_scores(errors)
        if system.equations.time_lags:
            own = self.within_blocks(errors)
            centres = self.sums((self._diagonals.centres * errors**2).T)
            scores[:, k:-1] += own.mean(axis=0).T - centres
        leverage = self.sums(np.square(system.q).sum(axis=1))
        scores[:, :k] *= np.sqrt(_high_leverage_factor(leverage))[:, None]
        middle = scores.T @ scores
        # A unit that a coefficient rests on, as in a rare category, leaves no residual
        # to show its variance. It gets the common one, in proportion to its leverage.
        pivotal = np.where(leverage > _PIVOTAL, np.minimum(leverage, 1), 0)
        middle[:k, :k] += (
            system.sigma2 * (system.q.T * pivotal[self.rows.unit_codes]) @ system.q
        )
        if not len(self.theta):
            return self.own_sandwich(middle)
        linear, slope = middle[k:-1, k:-1], None
        if system.equations.time_lags:
            quadratic = self.between_blocks(errors, own, linear)
        else:
            quadratic, slope = self._static_forms(errors, linear)
        middle[k:-1, k:-1] = self.with_pairs(linear, quadratic)
        if slope is None or system.equations.needs_sandwich:
            return self.own_sandwich(middle, slope)
        return self.sandwich(middle, slope, system.derivative_means)

    def _static_forms(
        self, errors: Array, linear: Array
    ) -> tuple[QuadraticPart, Array]:
        """The variance of the forms e'Be, and the expectation of sigma^2 J."""
        system, count = self.system, len(self.theta)
        means = system.residual(system.derivative_means)

        def forms(z: Array) -> Array:
            """For each probe and form: its covariances, slopes, and units' shares."""
            draws = system.residual(errors[:, None] * z[self.rows.unit_codes])
            images, centres = system.multiply(draws), self._diagonals.centres
            parts = zip(images, system.multiply_transposed(draws), centres)
            both = [
                system.residual(a + b - 2 * d[:, None] * draws) for a, b, d in parts
            ]
            pairs = np.array([self.sums(errors[:, None] * form) for form in both])
            variances = np.einsum("jip,kip->jkp", pairs, pairs) / 2
            slopes = np.einsum("jip,kip->jkp", both, images)
            return np.moveaxis(np.hstack([variances, slopes, pairs**2 / 2]), -1, 0)

        def moments(traces: Array) -> tuple[QuadraticPart, Array]:
            variance, slope, by_unit = np.hsplit(traces, [count, 2 * count])
            return QuadraticPart(variance, by_unit), slope + means.T @ means

        def std_err(traces: Array) -> Array:
            quadratic, slope = moments(traces)
            moves = np.linalg.pinv(slope)
            cov = moves @ self.with_pairs(linear, quadratic) @ moves.T
            return np.sqrt(cov.diagonal())

        return moments(FINE.trace(forms, self.colouring, std_err))


def _high_leverage_factor(leverage: Array) -> Array:
    """A factor for the variance of each unit with over twice the mean leverage.

    A slope that rests on a few such units has a noisy standard error, and so an
    interval that misses too often. HC4 allows for that too, but without a bound. The
    3 was chosen by simulation on boston's regressors.
    """
    excess = np.maximum(leverage - 2 * leverage.mean(), 0)
    return np.where(leverage > _PIVOTAL, 1, 1 + 3 * excess)
