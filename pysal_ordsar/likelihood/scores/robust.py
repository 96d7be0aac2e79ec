"""What the robust scores share: errors that are independent only between blocks.

A block is a row, a panel's unit or a cluster. Once its expectation is taken off, each
score is a linear form in the errors plus a quadratic form e'Be with no term within a
block. So its variance needs no third or fourth moment:

    V = sum_c g_c g_c' + sum_(c < d) (e_c' B_cd e_d + e_d' B_dc e_c)^2,

where g_c is block c's part of the linear forms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.types import Array
from ...jacobian.inverse.accuracy import FINE
from ...jacobian.inverse.colouring import Colouring
from ...jacobian.inverse.probes import MOST_PROBES
from .scores import Scores

_STEEPEST = 3  # times the expected slope, which a real root's rarely passes


class QuadraticPart(NamedTuple):
    """The quadratic forms' share in V, times sigma^4."""

    variance: Array
    by_block: Array  # half of each block's pairs' variance, a row for each form


class RobustScores(Scores):
    def sums(self, values: Array) -> Array:
        """Within each block."""
        return self.rows.blocks @ values

    @property
    def colouring(self) -> Colouring:
        """Over the blocks."""
        return self.system.equations.colouring_of_blocks

    def linear_scores(self, errors: Array) -> Array:
        """Each block's part in the equations for beta, theta and sigma^2."""
        system, dof = self.system, self.system.equations.dof
        columns = np.hstack([system.q, system.residual(system.derivative_means)])
        excess = (system.e**2 - system.sigma2 * dof / self.rows.n) / dof
        return self.sums(np.column_stack([columns * errors[:, None], excess]))

    def _block_products(
        self, multiply: Callable[[Array], list[Array]], errors: Array, z: Array
    ) -> Array:
        """Each sum_d e_c' M_cd e_d z_d, by matrix M, block c and probe z."""
        images = multiply(errors[:, None] * z[self.rows.block_codes])
        return np.array([self.sums(errors[:, None] * image) for image in images])

    def within_blocks(self, errors: Array) -> Array:
        """Each e_c' H_j e_c: exactly, or twice over from independent signs."""
        count = 1 if self.colouring.is_exact(self.colours) else 2
        own = np.zeros((count, len(self.theta), self.colouring.size))
        # These draws come after any that `between_blocks` can reach.
        for draw, found in enumerate(own, MOST_PROBES):
            for z in self.colouring.probes(self.colours, draw):
                products = self._block_products(self.system.multiply, errors, z)
                found += (products * z).sum(axis=-1)
        return own

    def between_blocks(self, errors: Array, own: Array, linear: Array) -> QuadraticPart:
        """The variance of the terms e_c' H e_d with c != d, which adds to `linear`.

        Each factor of a square takes out another estimate of the `own` terms, so that
        their errors add nothing to it.
        """
        colouring, count, void = self.colouring, len(self.theta), self.void

        def forms(z: Array) -> Array:
            pairs = self._block_products(self.system.symmetrised, errors, z)
            left, right = pairs - 2 * own[[0, -1], ..., None] * z
            products = np.einsum("jcp,kcp->jkp", left, right)
            return np.moveaxis(np.hstack([products, left * right]), -1, 0) / 2

        def moments(traces: Array) -> QuadraticPart:
            variance, by_block = np.hsplit(traces, [count])
            return QuadraticPart((variance + variance.T) / 2, by_block)

        def spread(traces: Array) -> Array:
            variances = self.with_pairs(linear, moments(traces)).diagonal()
            return np.sqrt(np.delete(variances, void))  # theirs are only rounding

        exact_up_to = colouring.size * colouring.is_exact(self.colours)
        accuracy = FINE._replace(exact_up_to=exact_up_to)
        return moments(accuracy.trace(forms, colouring, spread))

    def with_pairs(self, linear: Array, quadratic: QuadraticPart) -> Array:
        """V times sigma^4, from its linear and its quadratic part.

        Where a few pairs carry a form, solving for zero shrinks their products. As in
        HC3, allow for their mean leverage. A pair is counted at both ends.
        """
        variance, by_block = quadratic
        total = variance.diagonal() * (variance + linear).diagonal()
        squares = 2 * np.square(by_block).sum(axis=1)
        kept = 1 - np.minimum(squares / np.where(total > 0, total, 1), 0.5)
        return linear + variance / np.outer(kept, kept)

    def sandwich(self, middle: Array, slope: Array, columns: Array) -> Array:
        """The covariance, from that of the equations and from `slope` = sigma^2 J.

        beta falls with theta as the coefficients of `columns` on X do.
        """
        system, k = self.system, self.system.q.shape[1]
        to_beta = system.equations.basis.to_beta @ system.change
        moves = _inverse(slope)
        response = np.eye(len(middle))
        response[:k, :k] = to_beta
        response[k:-1, k:-1] = moves
        response[:k, k:-1] = -to_beta @ (system.q.T @ columns) @ moves
        rss_slopes = -2 * system.e @ system.derivatives
        response[-1, k:-1] = rss_slopes / system.equations.dof @ moves
        return response @ middle @ response.T

    def own_sandwich(self, middle: Array, expected: Array | None = None) -> Array:
        """`sandwich`, on the equations' own slope, unless it dwarfs the `expected` one.

        Without a quadratic part, a score also vanishes with its instrument, as at a
        Durbin model's common factor. Its own slope would make that root look exact.
        """
        system = self.system
        is_lag = np.arange(len(self.theta)) < system.lags
        slope = system.sigma2 * self.derivative() if len(self.theta) else np.eye(0)
        if expected is not None:
            own, usual = abs(slope.diagonal()), abs(expected.diagonal())
            for j in np.flatnonzero(is_lag & (own > _STEEPEST * usual)):
                slope[j] *= usual[j] / own[j]
        return self.sandwich(middle, slope, system.derivatives * is_lag)

    def swept_out(
        self, left: Array, right: Array, rest: Callable[[Array], Array]
    ) -> list[list[tuple[Array, Array]]]:
        """For each j, pairs (U, V) whose UV' the term LR' of P takes out of H_j.

        A lag's form is MH, and lambda's MHM. `rest` is M without the terms of P that
        come this way.
        """
        system = self.system
        sent = system.multiply_transposed(right)
        terms = [[(left, image)] for image in sent[: system.lags]]
        if system.error:
            received = system.multiply_errors(left)
            for image, other in zip(sent[system.lags :], received):
                terms.append([(left, system.residual(image)), (rest(other), right)])
        return terms


def _inverse(slope: Array) -> Array:
    """Whatever the scales of the networks. An empty equation gets zeros."""
    sizes = np.sqrt(abs(slope.diagonal()))
    scales = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    return np.linalg.pinv(slope / scales) / scales
