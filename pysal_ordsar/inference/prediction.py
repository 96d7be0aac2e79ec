"""Predictions and their standard errors, on arrays in the order of the weights."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..base.types import Array, Sparse
from ..jacobian.entries import diagonal
from ..jacobian.pencil import Pencil, product, solve
from ..jacobian.route import Route
from ..likelihood.car import car_similarity
from ..likelihood.estimate import Fit
from .wald import delta_std_err


class Prediction(NamedTuple):
    prediction: Array
    std_err: Array


def trend(fit: Fit, x: Array) -> Prediction:
    k = len(fit.beta)
    return Prediction(x @ fit.beta, delta_std_err(x, fit.cov[:k, :k]))


def reduced_form(fit: Fit, x: Array, route: Route) -> Prediction:
    if not fit.has_lag:
        return trend(fit, x)
    at, k = route.at(fit.rho), len(fit.beta)
    spread = at.solve(x)
    mean = spread @ fit.beta
    gradients = np.hstack([spread, at.solve(route.matrix @ mean[:, None])])
    return Prediction(mean, delta_std_err(gradients, fit.cov[: k + 1, : k + 1]))


def leave_one_out(fit: Fit) -> Prediction:
    """Each unit's mean and standard deviation, given all the others."""
    left, right = _precision(fit, fit.route, fit.error_route)
    own = left.multiply(right).sum(axis=0)
    surprise = left.T @ (right @ (fit.y - fit.expected))
    return Prediction(fit.y - surprise / own, np.sqrt(fit.sigma2 / own))


def conditional(
    fit: Fit, x: Array, route: Route, error_route: Route, observed: Array, new: Array
) -> Prediction:
    """The same for `new` units, given the fit's outcomes at the `observed` ones."""
    mean = reduced_form(fit, x, route).prediction
    left, right = _precision(fit, route, error_route)
    rows = product(left[:, new].T, right)
    among = rows[:, new]
    factor = Pencil(among, 0 * among, symmetric=True).factor(0.0)
    pull = rows[:, observed] @ (fit.y - mean[observed])
    groups = csgraph.connected_components(among, directed=False)[1]
    variance = fit.sigma2 * diagonal(lambda columns: solve(factor, columns), groups)
    return Prediction(mean[new] - solve(factor, pull[:, None])[:, 0], np.sqrt(variance))


def _precision(fit: Fit, route: Route, error_route: Route) -> tuple[Sparse, Sparse]:
    """L and R with L'R equal to sigma^2 times the precision of y."""
    b = error_route.filter_matrix(fit.lam)
    if fit.kind == "car":
        d = np.exp(car_similarity(route.structure).log_d)
        return sparse.diags_array(d, format="csr"), b
    both = product(b, route.filter_matrix(fit.rho))
    return both, both
