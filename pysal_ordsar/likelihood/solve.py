"""How to estimate, and the step from a checked problem to its fit."""

from typing import NamedTuple

from ..base.checks import flag, number
from ..base.resources import progress
from ..data.problem import Problem
from .fit import Fit
from .model import EPSILON, Model
from .starts import check_start


class Settings(NamedTuple):
    method: str = "auto"
    epsilon: float = EPSILON
    start: str | float = "far_end"
    adjust: bool = False

    def checked(self) -> "Settings":
        number("epsilon", self.epsilon, above=0)
        return self._replace(
            start=check_start(self.start), adjust=flag("adjust", self.adjust)
        )


def solve(problem: Problem, kind: type[Model], settings: Settings) -> Fit:
    design = problem.design
    with progress("Fitting", "factorisations"):
        route = design.weights.decomposition.route(settings.method)
        error_route = problem.error_weights.decomposition.route(settings.method)
        model = kind(route, design.basis, settings.adjust, error_route)
        return model.estimate(problem.y, settings.start, settings.epsilon)
