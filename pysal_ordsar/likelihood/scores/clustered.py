"""The scores under any covariance within clusters.

A shock that a cluster shares passes for spillover, so the score must lose all its terms
within clusters. With M the residual maker, and _cc for a cluster's diagonal block,

    E[e'z] = sum_c e_c' M_cc^-1 (MH)_cc e_c    (for lambda, (MHM)_cc).

What is left knows theta from the links between clusters and from the regressors. In the
variance, the residuals are scaled by about M_cc^-1/2 (Bell and McCaffrey 2002). Least
squares has the usual factor instead, C / (C - 1) (n - 1) / (n - K), for C clusters and
K coefficients, of which effects that lie within one cluster count as one in all.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.types import Array
from ...jacobian.inverse.colouring import FEWEST_COLOURS
from .robust import RobustScores

# Of M_cc^-1 = I + P_cc + P_cc^2 + ..., which diverges where a coefficient rests on one
# cluster. At a leverage of 0.5, a thousandth is left out.
_MOST_TERMS = 10


class Clustered(RobustScores):
    @property
    def is_exact(self) -> bool:
        return self.colouring.is_exact(self.colours)

    @property
    def void(self) -> list[int]:
        """Each lambda whose links all lie within clusters."""
        system, codes = self.system, self.rows.block_codes
        links = [self.rows.over_rows(w).nonzero() for w in system.error.matrices]
        inside = [(codes[rows] == codes[columns]).all() for rows, columns in links]
        return (system.lags + np.flatnonzero(inside)).tolist()

    def _in_one_cluster(self, columns: sparse.csr_array) -> Array:
        return (self.sums(abs(columns)) != 0).sum(axis=0) <= 1

    @cached_property
    def _dense(self) -> tuple[Array, bool]:
        """Orthonormal columns of P that cross clusters, and whether there are others.

        Effects within one cluster take nothing from the sum. Many that cross them, or
        any that the errors' filter spreads, are left to the probes.
        """
        q, absorbed = self.system.q, self.system.absorbed.absorbed
        if not self.rows.fixed:
            return q, False
        dummies = self.rows.dummies
        if absorbed.moves or not self._in_one_cluster(dummies.units).all():
            return q, True
        if self._in_one_cluster(dummies.others).all():
            return q, False
        if (count := dummies.others.shape[1]) > 2 * FEWEST_COLOURS:
            return q, True
        return np.hstack([q, dummies.orthonormal(np.eye(count))]), False

    def _rest(self, values: Array) -> Array:
        return self.system.absorbed.remove(values) if self._dense[1] else values

    @cached_property
    def _left_out(self) -> Array:
        """M_cc^-1 e_c: each cluster's residuals from a fit to the others."""
        (dense, has_rest), term = self._dense, self.system.e
        total = term.copy()
        for _ in range(_MOST_TERMS):
            column = term[:, None]
            term = np.einsum(
                "ip,ip->i", dense, self.sums(dense * column)[self.rows.cluster]
            )
            for z in self.colouring.probes(self.colours, self.draw) if has_rest else []:
                signs = z[self.rows.cluster]
                fitted = signs * column - self._rest(signs * column)
                term += np.einsum("ip,ip->i", signs, fitted)
            total += term
            if term @ term < 1e-18 * (total @ total):
                break
        return total

    def expectation(self) -> Array:
        system, dense = self.system, self._dense[0]
        e, left_out = system.e[:, None], self._left_out[:, None]
        total = np.zeros(len(self.theta))
        for z in self.colouring.probes(self.colours, self.draw):
            signs = z[self.rows.cluster]
            left, right = self._rest(left_out * signs), e * signs
            images = system.multiply_lags(right)
            if system.error:
                images += system.multiply_errors(self._rest(right))
            total += [np.vdot(left, image) for image in images]
        for j, terms in enumerate(self.swept_out(dense, dense, self._rest)):
            for first, second in terms:
                total[j] -= np.vdot(self.sums(left_out * first), self.sums(e * second))
        return total

    @cached_property
    def _moments(self) -> tuple[Array, Array | None]:
        """The equations' covariance, and about the expectation of sigma^2 J."""
        system, k = self.system, self.system.q.shape[1]
        if not len(self.theta):
            scores = self.linear_scores(system.e)
            return self._usual_factor() * scores.T @ scores, None
        errors = (system.e + self._left_out) / 2
        scores = self.linear_scores(errors)
        middle, own = scores.T @ scores, self.within_blocks(errors)
        quadratic = self.between_blocks(errors, own, middle[k:-1, k:-1])
        middle[k:-1, k:-1] = self.with_pairs(middle[k:-1, k:-1], quadratic)
        means = system.residual(system.derivative_means)
        return middle, means.T @ means + quadratic.variance / system.sigma2

    def _usual_factor(self) -> float:
        rows, coefficients = self.rows, self.system.q.shape[1]
        if rows.fixed:
            inside = self._in_one_cluster(self.system.absorbed.absorbed.columns)
            coefficients += np.sum(~inside) + inside.any()
        factor = (rows.n - 1) / (rows.n - coefficients)
        return factor / (1 - 1 / rows.blocks.shape[0])

    def rough_variance(self) -> Array:
        k = self.system.q.shape[1]
        return self._moments[0][k:-1, k:-1] / self.system.sigma2**2

    def covariance(self) -> Array:
        cov, k = self.own_sandwich(*self._moments), self.system.q.shape[1]
        for j in self.void:
            cov[k + j, k + j] = np.nan
        return cov
