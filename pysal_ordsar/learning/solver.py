"""Projected Levenberg-Marquardt, matrix-free.

Each step solves the damped normal equations by conjugate gradients, on the weights
that are free to move and along their simplices, and is then projected back.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.resources import tick
from ..base.types import Array
from .family import LOG_VARIANCE, RHO, Links, Point
from .losses import Loss

# Inside (-1, 1), I - rho W is regular for all weights whose rows sum to 1.
RHO_LIMIT = 0.999
_FIRST_RHOS = (0.8, 0.5, 0.2, 0.02, -0.2, -0.6)
_MOST_CG_STEPS = 200
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e10


class Solution(NamedTuple):
    parameters: Array
    converged: bool
    history: list[float]


class Problem(NamedTuple):
    """Minimise loss + penalty / 2 * |weights - prior|^2. An infinite one holds them."""

    links: Links
    loss: Loss
    prior: Array
    penalty: float
    rho: float | None  # if it is fixed

    def value(self, parameters: Array) -> float:
        distance = np.square(parameters[self.links.span] - self.prior).sum()
        misfit = self.loss.value(Point(self.links, parameters))
        return float(misfit + self.stiffness / 2 * distance)

    @property
    def held(self) -> bool:
        return self.penalty == np.inf

    @property
    def stiffness(self) -> float:
        return 0.0 if self.held else self.penalty

    def start(self) -> Array:
        """The prior, with the best of a few values of rho."""
        rhos = _FIRST_RHOS if self.rho is None else (self.rho,)
        options = [self.start_at(rho) for rho in rhos]
        values = np.array([self.value(option) for option in options])
        # A common shock can make up for any lower rho. Such ties go to the highest.
        return options[np.argmax(values <= values.min() + 1e-9)]

    def start_at(self, rho: float) -> Array:
        bare = Point(self.links, np.concatenate([self.prior, [rho, 0.0]]))
        coefficients = self.loss.first_coefficients(bare)
        parameters = np.concatenate([self.prior, coefficients, [rho, 0.0]])
        variance = self.loss.best_variance(Point(self.links, parameters))
        parameters[LOG_VARIANCE] = np.log(abs(variance))
        return parameters

    def solve(self, start: Array, tolerance: float, max_iterations: int) -> Solution:
        """Stop when a step gains less than `tolerance` of the loss's yardstick."""
        parameters = start
        history = [self.value(start)]
        damping = _FIRST_DAMPING
        for _ in range(max_iterations):
            tick("steps")
            quadratic = _Quadratic(self, parameters)
            while True:
                trial, promised = quadratic.step(damping)
                value = self.value(trial)
                gain = history[-1] - value
                if gain > 0:
                    break
                damping = max(10 * damping, 1e-4)
                if damping > _MOST_DAMPING or 0 <= promised < 1e-14:
                    return Solution(parameters, True, history)
            parameters = trial
            history.append(value)
            negligible = tolerance * self.loss.yardstick(value)
            if max(gain, promised) < negligible and damping < 10:
                return Solution(parameters, True, history)
            trusted = gain > 0.5 * promised
            damping = max(damping / 5, _LEAST_DAMPING) if trusted else damping * 2
        return Solution(parameters, False, history)


class _Quadratic:
    """The problem near one parameter vector."""

    def __init__(self, problem: Problem, parameters: Array) -> None:
        self._problem = problem
        self._parameters = parameters
        self._links = links = problem.links
        self._expansion = problem.loss.expand(Point(links, parameters))
        weights = parameters[links.span]
        self._gradient = gradient = self._expansion.gradient
        gradient[links.span] += problem.stiffness * (weights - problem.prior)
        self._scale = self._scales()

        self._positive = weights > 0
        slopes = gradient[links.span]
        typical = links.sums(slopes * self._positive) / links.sums(self._positive)
        self._wanted = slopes < typical
        rho = parameters[RHO]
        pressing = abs(rho) >= RHO_LIMIT and rho * gradient[RHO] < 0
        self._pinned = problem.rho is not None or pressing

    def step(self, damping: float) -> tuple[Array, float]:
        """The next parameters, and the gain that they promise."""
        links = self._links
        free = self._positive | self._wanted
        for _ in range(3):
            move = self._move(damping, free)
            # A zero weight that the step would push below zero stays where it is.
            stuck = free & ~self._positive & (move[links.span] < 0)
            if not stuck.any():
                break
            free = free & ~stuck
        promised = -self._gradient @ move / 2
        move[LOG_VARIANCE] = np.clip(move[LOG_VARIANCE], -3, 3)
        trial = self._parameters + move
        if move[links.span].any():
            weights = trial[links.span]
            out_of_reach = weights.min() - links.n
            trial[links.span] = links.project(np.where(free, weights, out_of_reach))
        if not self._pinned:
            trial[RHO] = np.clip(trial[RHO], -RHO_LIMIT, RHO_LIMIT)
        return trial, promised

    def _hessian(self, step: Array) -> Array:
        image = self._expansion.hessian(step)
        image[self._links.span] += self._problem.stiffness * step[self._links.span]
        return image

    def _scales(self) -> Array:
        """The typical curvature of each kind of parameter.

        One scale for all the weights keeps the damping true to the projection.
        """
        scale = np.ones_like(self._parameters)
        kinds: list[slice | int] = [self._links.after, RHO, LOG_VARIANCE]
        if not self._problem.held:
            kinds.append(self._links.span)
        noise = _noise(len(scale))
        for kind in kinds:
            probe = np.zeros_like(scale)
            probe[kind] = noise[kind]
            if probe.any():
                scale[kind] = max(probe @ self._hessian(probe) / (probe @ probe), 1e-12)
        return scale

    def _move(self, damping: float, free: Array) -> Array:
        span = self._links.span
        shares = free / self._links.sums(free)

        def tangent(vector: Array) -> Array:
            if self._problem.held:
                vector[span] = 0
            else:
                weights = vector[span] * free
                vector[span] = weights - self._links.sums(weights) * shares
            if self._pinned:
                vector[RHO] = 0
            return vector

        ridge = damping * self._scale
        return _conjugate_gradients(
            lambda step: tangent(self._hessian(step) + ridge * step),
            tangent(-self._gradient),
            self._scale,
        )


@lru_cache(maxsize=1)
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


def _conjugate_gradients(
    multiply: Callable[[Array], Array], right: Array, scale: Array
) -> Array:
    """An inexact solution, which tightens as the right-hand side shrinks."""
    solution = np.zeros_like(right)
    residual = right.copy()
    direction = residual / scale
    size = residual @ direction
    enough = size * np.clip(np.sqrt(size), 1e-6, 1e-2)
    for _ in range(_MOST_CG_STEPS):
        if size <= np.maximum(enough, 1e-28):
            break
        image = multiply(direction)
        length = size / (direction @ image)
        solution += length * direction
        residual -= length * image
        previous = size
        size = residual @ (residual / scale)
        direction = residual / scale + size / previous * direction
    return solution
