"""The precision matrices that weights can produce, and their derivatives.

The parameters are one vector: the link weights, the coefficients of any regressors,
rho and log sigma^2. `Links.span`, `Links.after`, RHO and LOG_VARIANCE index it.
"""

import numpy as np

from ..base.types import Array

RHO = -2
LOG_VARIANCE = -1


class Links:
    """The candidate links, and the simplices on which their weights lie.

    For SAR, each row's weights sum to 1. For CAR, a link and its mirror share one
    weight and the rows sum to 1 on average: most graphs allow no symmetric weights
    that sum to 1 in every row.
    """

    def __init__(self, allowed: Array, symmetric: bool) -> None:
        self.n = len(allowed)
        self.symmetric = symmetric
        self.all_pairs = allowed.sum() == self.n * (self.n - 1)
        self.rows, self.columns = np.nonzero(np.triu(allowed) if symmetric else allowed)
        self._cells = self.rows * self.n + self.columns  # faster than a pair of indices
        self.count = len(self.rows)
        self.span = slice(0, self.count)
        self.after = slice(self.count, RHO)
        if symmetric:
            simplices = np.zeros_like(self.rows)
            self._total = float(allowed.any(axis=1).sum() / 2)
        else:
            simplices = self.rows
            self._total = 1.0
        _, self._firsts, self._sizes = np.unique(
            simplices, return_index=True, return_counts=True
        )

    def matrix(self, weights: Array) -> Array:
        matrix = np.zeros((self.n, self.n))
        matrix.ravel()[self._cells] = weights
        return matrix + matrix.T if self.symmetric else matrix

    def gather(self, matrix: Array) -> Array:
        """The adjoint of `matrix`."""
        return (matrix + matrix.T if self.symmetric else matrix).take(self._cells)

    def sums(self, values: Array) -> Array:
        """For each link, the sum over its simplex."""
        return np.add.reduceat(values, self._firsts, dtype=float).repeat(self._sizes)

    def rescale(self, weights: Array) -> Array:
        return weights * (self._total / self.sums(weights))

    def project(self, values: Array) -> Array:
        """The nearest feasible weights, by Michelot's finite iteration."""
        positive = np.ones(len(values), dtype=bool)
        while True:
            excess = self.sums(values * positive) - self._total
            weights = values - excess / self.sums(positive)
            if (weights[positive] > 0).all():
                return self.rescale(weights * positive)
            positive &= weights > 0


class Point:
    """The precision at one parameter vector: A'A / sigma^2, or A / sigma^2 for CAR."""

    def __init__(self, links: Links, parameters: Array) -> None:
        self.links = links
        self.w = links.matrix(parameters[links.span])
        self.coefficients = parameters[links.after]
        self.rho = parameters[RHO]
        self.variance = np.exp(parameters[LOG_VARIANCE])
        self.a = np.eye(links.n) - self.rho * self.w
        self._scaled_a = self.a / self.variance
        if links.symmetric:
            self.precision = self._scaled_a
        else:
            self.precision = self.a.T @ self._scaled_a

    def change_in_a(self, step: Array) -> Array:
        in_weights = self.links.matrix(-self.rho * step[self.links.span])
        return in_weights - step[RHO] * self.w

    def pull_a(self, matrix: Array) -> Array:
        """The adjoint of `change_in_a`."""
        pulled = np.zeros(self.links.count + len(self.coefficients) + 2)
        pulled[self.links.span] = -self.rho * self.links.gather(matrix)
        pulled[RHO] = -float(np.vdot(matrix, self.w))
        return pulled

    def push(self, step: Array) -> Array:
        """The Jacobian times a step: the change in the precision."""
        change = self.change_in_a(step)
        if self.links.symmetric:
            change /= self.variance
        else:
            half = self._scaled_a.T @ change
            change = half + half.T
        return change - step[LOG_VARIANCE] * self.precision

    def pull(self, matrix: Array) -> Array:
        """The Jacobian's transpose times a symmetric matrix."""
        if self.links.symmetric:
            pulled = self.pull_a(matrix / self.variance)
        else:
            pulled = self.pull_a(2 * (self._scaled_a @ matrix))
        pulled[LOG_VARIANCE] = -np.vdot(matrix, self.precision)
        return pulled

    def mean(self, regressors: Array) -> Array:
        """Each period's expected outcomes. They spill over in a SAR, not in a CAR."""
        direct = regressors @ self.coefficients
        if self.links.symmetric or not len(self.coefficients):
            return direct
        return np.linalg.solve(self.a, direct.T).T
