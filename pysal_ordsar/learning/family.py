"""The precision matrices that weights can produce, and their derivatives.

The parameters are one vector: the link weights, then rho, then log sigma^2.
"""

from typing import NamedTuple

import numpy as np

from ..base.types import Array


class Links:
    """The candidate links, and the simplices on which their weights lie.

    For SAR, each row's weights sum to 1. For CAR, a link and its mirror share one
    weight and the rows sum to 1 on average: most graphs allow no symmetric weights
    that sum to 1 in every row.
    """

    def __init__(self, allowed: Array, symmetric: bool) -> None:
        self.n, self.symmetric = len(allowed), symmetric
        self.rows, self.columns = np.nonzero(np.triu(allowed) if symmetric else allowed)
        if symmetric:
            self._groups = np.zeros_like(self.rows)
            self._total = float(allowed.any(axis=1).sum() / 2)
        else:
            self._groups, self._total = (
                np.unique(self.rows, return_inverse=True)[1],
                1.0,
            )

    def matrix(self, weights: Array) -> Array:
        matrix = np.zeros((self.n, self.n))
        matrix[self.rows, self.columns] = weights
        return matrix + matrix.T if self.symmetric else matrix

    def gather(self, matrix: Array) -> Array:
        """The adjoint of `matrix`."""
        entries = matrix[self.rows, self.columns]
        return entries + matrix[self.columns, self.rows] if self.symmetric else entries

    def sums(self, values: Array) -> Array:
        """For each link, the sum over its simplex."""
        return np.bincount(self._groups, values)[self._groups]

    def mean(self, values: Array, among: Array) -> Array:
        return self.sums(values * among) / self.sums(among)

    def rescale(self, weights: Array) -> Array:
        return weights * (self._total / self.sums(weights))

    def project(self, values: Array) -> Array:
        """The nearest feasible weights, by Michelot's finite iteration."""
        positive = np.ones(len(values), dtype=bool)
        while True:
            weights = values - (self.sums(values * positive) - self._total) / self.sums(
                positive
            )
            if (weights[positive] > 0).all():
                return self.rescale(weights * positive)
            positive &= weights > 0


class Point(NamedTuple):
    """The precision at one parameter vector: A'A / sigma^2, or A / sigma^2 for CAR."""

    links: Links
    w: Array
    rho: float
    scaled_a: Array  # A / sigma^2
    inverse_variance: float
    precision: Array

    @classmethod
    def at(cls, links: Links, parameters: Array) -> "Point":
        w, rho, scale = (
            links.matrix(parameters[:-2]),
            parameters[-2],
            np.exp(-parameters[-1]),
        )
        a = np.eye(links.n) - rho * w
        return cls(
            links, w, rho, scale * a, scale, scale * (a if links.symmetric else a.T @ a)
        )

    def push(self, step: Array) -> Array:
        """The Jacobian times a step: the change in the precision."""
        change = self.links.matrix(-self.rho * step[:-2]) - step[-2] * self.w
        if self.links.symmetric:
            change *= self.inverse_variance
        else:
            half = self.scaled_a.T @ change
            change = half + half.T
        return change - step[-1] * self.precision

    def pull(self, matrix: Array) -> Array:
        """The Jacobian's transpose times a symmetric matrix."""
        in_a = (
            self.inverse_variance * matrix
            if self.links.symmetric
            else 2 * self.scaled_a @ matrix
        )
        ends = -np.array([np.vdot(in_a, self.w), np.vdot(matrix, self.precision)])
        return np.concatenate([-self.rho * self.links.gather(in_a), ends])
