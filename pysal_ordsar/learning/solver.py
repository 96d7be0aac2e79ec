"""Projected Levenberg-Marquardt, matrix-free.

Each step solves the damped normal equations by conjugate gradients, on the weights
that are free to move and along their simplices, and is then projected back.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.resources import tick
from ..base.types import Array
from .family import Links, Point
from .losses import Loss

# Inside (-1, 1), I - rho W is regular for all weights whose rows sum to 1.
RHO_LIMIT = 0.999
_MOST_CG_STEPS = 200
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-12, 1e10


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
        pull = self._stiffness / 2 * np.square(parameters[:-2] - self.prior).sum()
        return float(self.loss.value(Point.at(self.links, parameters).precision) + pull)

    @property
    def _stiffness(self) -> float:
        return 0.0 if np.isinf(self.penalty) else self.penalty

    def start(self) -> Array:
        """The prior, with the best of a few values of rho."""
        options = []
        for rho in (
            [-0.6, -0.2, 0.02, 0.2, 0.5, 0.8] if self.rho is None else [self.rho]
        ):
            parameters = np.concatenate([self.prior, [rho, 0.0]])
            precision = Point.at(self.links, parameters).precision
            parameters[-1] = np.log(abs(self.loss.best_variance(precision)))
            options.append(parameters)
        return min(options, key=self.value)

    def solve(self, start: Array, tolerance: float, max_iterations: int) -> Solution:
        """Stop when a step gains less than `tolerance` of the objective's value."""
        parameters, history, damping = start, [self.value(start)], _FIRST_DAMPING
        for _ in range(max_iterations):
            tick("steps")
            step = self._stepper(parameters)
            while True:
                trial, promised = step(damping)
                gain = history[-1] - (value := self.value(trial))
                if gain > 0:
                    break
                damping = max(10 * damping, 1e-4)
                if damping > _MOST_DAMPING or 0 <= promised < 1e-14:
                    return Solution(parameters, True, history)
            parameters = trial
            history.append(value)
            if max(gain, promised) < tolerance * abs(value) and damping < 10:
                return Solution(parameters, True, history)
            trusted = gain > 0.5 * promised
            damping = max(damping / 5, _LEAST_DAMPING) if trusted else damping * 2
        return Solution(parameters, False, history)

    def _stepper(self, parameters: Array) -> Callable[[float], tuple[Array, float]]:
        """From a damping to the next parameters, and the gain that they promise."""
        links, point = self.links, Point.at(self.links, parameters)
        slope, curvature = self.loss.expand(point.precision)
        gradient = point.pull(slope)
        gradient[:-2] += self._stiffness * (parameters[:-2] - self.prior)

        def hessian(step: Array) -> Array:
            image = point.pull(curvature(point.push(step)))
            image[:-2] += self._stiffness * step[:-2]
            return image

        # One scale for all the weights keeps the damping true to the projection.
        probes = np.zeros((3, len(parameters)))
        probes[0, :-2] = np.random.default_rng(0).standard_normal(len(self.prior))
        probes[1, -2] = probes[2, -1] = 1
        sizes = np.maximum([v @ hessian(v) / (v @ v) for v in probes], 1e-12)
        scale = np.repeat(sizes, [len(self.prior), 1, 1])

        positive, rho = parameters[:-2] > 0, parameters[-2]
        wanted = gradient[:-2] < links.mean(gradient[:-2], positive)
        pinned = self.rho is not None or (
            abs(rho) >= RHO_LIMIT and rho * gradient[-2] < 0
        )

        def step(damping: float) -> tuple[Array, float]:
            free = positive | wanted

            def tangent(vector: Array) -> Array:
                weights = (vector[:-2] - links.mean(vector[:-2], free)) * free
                held = np.isinf(self.penalty)
                return np.concatenate(
                    [weights * (not held), [vector[-2] * (not pinned), vector[-1]]]
                )

            for _ in range(3):
                move = _conjugate_gradients(
                    lambda v: tangent(hessian(v) + damping * scale * v),
                    tangent(-gradient),
                    scale,
                )
                # A zero weight that the step would push below zero stays where it is.
                stuck = free & ~positive & (move[:-2] < 0)
                if not stuck.any():
                    break
                free = free & ~stuck
            trial = parameters + move
            if move[:-2].any():
                trial[:-2] = links.project(
                    np.where(free, trial[:-2], trial[:-2].min() - links.n)
                )
            if not pinned:
                trial[-2] = np.clip(trial[-2], -RHO_LIMIT, RHO_LIMIT)
            trial[-1] = parameters[-1] + np.clip(move[-1], -3, 3)
            return trial, -gradient @ move / 2

        return step


def _conjugate_gradients(
    multiply: Callable[[Array], Array], right: Array, scale: Array
) -> Array:
    """An inexact solution, which tightens as the right-hand side shrinks."""
    solution, residual = np.zeros_like(right), right.copy()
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
        previous, size = size, residual @ (residual / scale)
        direction = residual / scale + size / previous * direction
    return solution
