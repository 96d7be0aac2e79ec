"""Predictions and their standard errors, on arrays in the order of the weights."""

from typing import NamedTuple

import numpy as np

from ..base.types import Array
from ..data.new_data import Target
from ..jacobian.entries import inverse_entries
from ..jacobian.pencil import Pencil, product, solve
from ..likelihood.fit import Fit
from ..likelihood.process import Process
from .wald import delta_std_err

KINDS = ("reduced", "trend", "blup", "loo")


class Prediction(NamedTuple):
    prediction: Array
    std_err: Array

    def take(self, rows: Array | None) -> "Prediction":
        return self if rows is None else Prediction(*(part[rows] for part in self))


def predict(fit: Fit, target: Target, kind: str) -> Prediction:
    """For the rows that the target reports."""
    if kind == "loo":
        return _leave_one_out(fit).take(target.rows)
    lag = fit.lag
    if target.weights is not None:
        lag = lag.on(target.weights.decomposition.route(), "The fitted rho")
    if kind == "trend":
        return _trend(fit, target.x).take(target.rows)
    if kind == "reduced":
        return _reduced_form(fit, target.x, lag).take(target.rows)
    return _conditional(fit, target, lag)


def _trend(fit: Fit, x: Array) -> Prediction:
    k = len(fit.beta)
    return Prediction(x @ fit.beta, delta_std_err(x, fit.cov[:k, :k]))


def _reduced_form(fit: Fit, x: Array, lag: Process) -> Prediction:
    if not lag:
        return _trend(fit, x)
    at = lag.factored()
    spread = at.solve(x)
    mean = spread @ fit.beta
    gradients = np.hstack([spread, at.solve(lag.route.matrix @ mean[:, None])])
    used = gradients.shape[1]
    return Prediction(mean, delta_std_err(gradients, fit.cov[:used, :used]))


def _leave_one_out(fit: Fit) -> Prediction:
    """Each unit's mean and standard deviation, given all the others."""
    left, right = fit.model.precision(fit.lag, fit.error)
    own = left.multiply(right).sum(axis=0)
    surprise = left.T @ (right @ (fit.y - fit.expected))
    return Prediction(fit.y - surprise / own, np.sqrt(fit.sigma2 / own))


def _conditional(fit: Fit, target: Target, lag: Process) -> Prediction:
    """The same for new units, given the observed ones (Goulard and others 2017)."""
    observed, new = target.observed, target.rows
    assert observed is not None and new is not None
    error_route = lag.route
    if target.error_weights is not None:
        error_route = target.error_weights.decomposition.route()
    error = fit.error.on(error_route, "The fitted lambda")
    mean = _reduced_form(fit, target.x, lag).prediction
    left, right = fit.model.precision(lag, error, observed)
    rows = product(left[:, new].T, right)
    among = rows[:, new]
    factor = Pencil(among, 0 * among, symmetric=True).factor(0.0)
    pull = rows[:, observed] @ (fit.y - mean[observed])
    units = np.arange(len(new))
    variance = fit.sigma2 * inverse_entries(among, units, units)
    return Prediction(mean[new] - solve(factor, pull[:, None])[:, 0], np.sqrt(variance))
