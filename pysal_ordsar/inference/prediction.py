"""Predictions and their standard errors, on arrays in the order of the weights."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..base.types import Array, Sparse
from ..jacobian.entries import diagonal
from ..jacobian.pencil import Pencil, product, solve
from ..jacobian.route import Route
from ..jacobian.structure import entry_rows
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
    if fit.kind == "car":
        left = sparse.diags_array(
            _on_the_fitted_scale(fit, route, observed), format="csr"
        )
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
        return sparse.diags_array(_precisions(route), format="csr"), b
    both = product(b, route.filter_matrix(fit.rho))
    return both, both


def _precisions(route: Route) -> Array:
    return np.exp(car_similarity(route.structure).log_d)


def _on_the_fitted_scale(fit: Fit, route: Route, observed: Array) -> Array:
    """D for a larger W, scaled so that DW agrees with the fit's on their shared links.

    W fixes D only up to a factor in each component, and sigma^2 is on the fit's scale.
    """
    d, before = _precisions(route), fit.route.matrix
    rows, columns = entry_rows(before), before.indices
    after = (
        np.ravel(route.matrix[observed[rows], observed[columns]]) * d[observed[rows]]
    )
    shared = after != 0
    ratios = np.log(
        abs((before.data * _precisions(fit.route)[rows])[shared] / after[shared])
    )
    blocks = route.structure.blocks
    owners = blocks[observed[rows[shared]]]
    number = np.bincount(owners, minlength=blocks.max() + 1)
    means = np.bincount(owners, ratios, len(number)) / np.maximum(number, 1)
    return d * np.exp(means[blocks])
