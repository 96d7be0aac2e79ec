"""Direct, indirect and total effects.

A regressor with coefficients b_0, b_1, ... on itself and its lags acts on y through
S = A^-1 (b_0 I + b_1 W + ...). The direct effect is tr(S) / n and the total 1'S1 / n
(LeSage and Pace 2009, section 2.7).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..base.types import Array
from ..data.layout import Term
from ..jacobian.entries import diagonal
from ..jacobian.pencil import product
from ..likelihood.fit import Fit
from .wald import delta_std_err, z_and_p

EFFECTS = ("direct", "indirect", "total")


def multipliers(fit: Fit, orders: int) -> Array:
    """The effects of A^-1 W^j for j below `orders`.

    The axes are: value or slope in rho; direct, indirect or total; j.
    """
    route, rho = fit.route, fit.lag.rho
    w, n = route.matrix, route.n
    reached = _lags(fit, np.ones(n), orders)
    direct, total = np.zeros((2, 2, orders))
    if fit.lag:
        at = route.at(rho)
        spread = at.solve(reached)
        total[:] = spread.sum(axis=0), at.solve(w @ spread).sum(axis=0)
        square = at.square_trace()
        first_two = [[n + rho * at.trace, at.trace], [at.trace + rho * square, square]]
        direct[:, :2] = np.array(first_two)[:, :orders]
    else:
        total[0] = reached.sum(axis=0)
        direct[0, :2] = [n, w.diagonal().sum()][:orders]
    power = w
    for order in range(2, orders):
        power = product(power, w)
        if not fit.lag:
            direct[0, order] = power.diagonal().sum()
            continue
        step = 1e-5 * route.reach(rho)
        below, above = (
            route.trace_solve(power, route.filter_matrix(rho + s))
            for s in (-step, step)
        )
        direct[:, order] = (above + below) / 2, (above - below) / (2 * step)
    return np.stack([direct, total - direct, total], axis=1) / n


def average_impacts(fit: Fit, terms: Sequence[Term]) -> pd.DataFrame:
    """Effects by regressor, with standard errors by the delta method."""
    k = len(fit.beta)
    values, slopes = multipliers(fit, _orders(terms))
    table = {}
    for effect, value, slope in zip(EFFECTS, values, slopes):
        gradients = np.zeros((len(terms), k + 1))
        for row, (_, columns) in zip(gradients, terms):
            row[columns] = value[: len(columns)]
            row[k] = slope[: len(columns)] @ fit.beta[columns]
        used = k + len(fit.lag.coefficients)
        estimate = gradients[:, :k] @ fit.beta
        std_err = delta_std_err(gradients[:, :used], fit.cov[:used, :used])
        table[effect], table[f"{effect}_se"] = estimate, std_err
        table[f"{effect}_p"] = z_and_p(estimate, std_err)[1]
    return pd.DataFrame(
        table, index=pd.Index([t.name for t in terms], name="regressor")
    )


def unit_impacts(
    fit: Fit, terms: Sequence[Term], components: Array
) -> dict[str, Array]:
    """For each regressor and unit: S's diagonal, and its row and column sums."""
    orders, w, n = _orders(terms), fit.route.matrix, fit.route.n
    at = fit.route.at(fit.lag.rho)
    received = at.solve(_lags(fit, np.ones(n), orders))
    sent = at.solve(_lags(fit, np.ones(n), orders, transpose=True), transpose=True)

    def own(order: int) -> Array:
        def apply(columns: Array) -> Array:
            for _ in range(order):
                columns = w @ columns
            return at.solve(columns) if fit.lag else columns

        return diagonal(apply, components) if order or fit.lag else np.ones(n)

    direct = np.column_stack([own(order) for order in range(orders)])
    parts = dict(
        zip(EFFECTS, (direct, received - direct, received)), outgoing=sent - direct
    )
    return {
        f"{name}_{effect}": part[:, : len(columns)] @ fit.beta[columns]
        for name, columns in terms
        for effect, part in parts.items()
    }


def _orders(terms: Sequence[Term]) -> int:
    return max((len(term.columns) for term in terms), default=1)


def _lags(fit: Fit, vector: Array, orders: int, transpose: bool = False) -> Array:
    w, lags = fit.route.matrix.T if transpose else fit.route.matrix, [vector]
    while len(lags) < orders:
        lags.append(w @ lags[-1])
    return np.column_stack(lags)
