"""Specification tests on a fitted model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import is_constant
from ..base.types import Array, Sparse
from ..data.layout import Term
from ..likelihood.fit import Fit
from ..weights.adapter import to_w
from .wald import chi2_p, wald_statistic


class Statistic(NamedTuple):
    statistic: float
    df: float
    p_value: float

    @classmethod
    def chi2(cls, statistic: float, df: int) -> "Statistic":
        return cls(statistic, df, chi2_p(statistic, df))


def run_tests(fit: Fit, terms: Sequence[Term], as_spatialreg: bool) -> pd.DataFrame:
    """The tests that the model lists, less any that these data leave undefined."""
    innovations = fit.residuals()[1]
    known = {
        "lr": lambda: _likelihood_ratio(fit),
        "wald": lambda: _wald(fit),
        "lm_residual": lambda: _lm_residual(fit, innovations),
        "moran": lambda: _moran(fit.error.route.matrix, innovations),
        "breusch_pagan": lambda: _breusch_pagan(fit, innovations),
        "hausman": lambda: _hausman(fit, as_spatialreg),
        "common_factor": lambda: common_factor(fit, terms),
    }
    tests = {name: test for name in fit.model.tests if (test := known[name]())}
    return pd.DataFrame(
        list(tests.values()), pd.Index(list(tests), name="test"), dtype=float
    )


def _likelihood_ratio(fit: Fit) -> Statistic:
    gain = fit.logll - fit.model.null_logll(fit.y)
    return Statistic.chi2(max(2 * gain, 0), len(fit.spatial))


def _wald(fit: Fit) -> Statistic:
    k = len(fit.beta)
    statistic = wald_statistic(fit.spatial, fit.cov[k:-1, k:-1])
    return Statistic.chi2(statistic, len(fit.spatial))


def common_factor(fit: Fit, terms: Sequence[Term]) -> Statistic | None:
    """Wald test of rho * beta + gamma = 0, which makes Durbin an error model."""
    if {len(term.columns) for term in terms} != {2}:
        return None
    own, lagged = np.transpose([term.columns for term in terms])
    rows, k = np.arange(len(terms)), len(fit.beta)
    gradients = np.zeros((len(terms), len(fit.cov)))
    gradients[rows, own], gradients[rows, lagged] = fit.lag.rho, 1
    gradients[:, k] = fit.beta[own]
    gaps = fit.lag.rho * fit.beta[own] + fit.beta[lagged]
    return Statistic.chi2(
        wald_statistic(gaps, gradients @ fit.cov @ gradients.T), len(terms)
    )


def _lm_residual(fit: Fit, residuals: Array) -> Statistic | None:
    """The score test for autocorrelated errors in a lag model (Anselin 1988)."""
    route, k = fit.route, len(fit.beta)
    w, n = route.matrix, route.n
    both, mean = w + w.T, w.diagonal().sum() / n  # the mean is zero but for W(a)
    score = residuals @ (w @ residuals) / (residuals @ residuals) * n - n * mean
    own = both.multiply(w).sum() - 2 * n * mean**2
    shared = route.residual_trace(fit.lag.rho)
    if mean:
        shared -= 2 * mean * route.at(fit.lag.rho).trace
    variance = own - shared**2 * fit.cov[k, k]
    # Without regressors a lag in the errors can be the very same model.
    return Statistic.chi2(score**2 / variance, 1) if variance > 1e-8 * own else None


def _moran(w: Sparse, residuals: Array) -> Statistic | None:
    from esda import Moran

    links = w.copy()
    if links.diagonal().any():  # Moran's moments assume that there is none
        links.setdiag(0)
        links.eliminate_zeros()
    if len(residuals) < 4 or abs(links.sum()) < 1e-10 * abs(links).sum():
        return None
    copy = to_w(links, pd.RangeIndex(len(residuals)))
    with np.errstate(invalid="ignore", divide="ignore"):
        moran = Moran(residuals, copy, transformation="O", permutations=0)
    return Statistic(moran.I, np.nan, moran.p_norm)


def _breusch_pagan(fit: Fit, residuals: Array) -> Statistic | None:
    """Koenker's (1981) studentised form, on the filtered regressors."""
    z = fit.x[:, ~is_constant(fit.x)]
    if not z.size:
        return None
    z = fit.error.filtered(z)
    z -= z.mean(axis=0)
    z /= np.linalg.norm(z, axis=0)
    excess = residuals**2 - np.mean(residuals**2)
    slopes, _, rank, _ = np.linalg.lstsq(z, excess, rcond=1e-10)
    return Statistic.chi2(
        len(z) * np.sum((z @ slopes) ** 2) / (excess @ excess), int(rank)
    )


def _hausman(fit: Fit, as_spatialreg: bool) -> Statistic | None:
    """The least-squares slopes against the error model's (Pace and LeSage 2008)."""
    if not len(fit.beta):
        return None
    model = fit.model.one_parameter("The Hausman test", "")
    sample, at = model.summarise(fit.y[:, None]), fit.error.factored()
    regression = model.regress(sample, fit.spatial)
    whiten = np.linalg.inv(np.linalg.cholesky(regression.unscaled[0]))
    gap = whiten @ (sample.ols - regression.coordinates)[0]
    spread = at.solve(model.basis.q, transpose=True) @ whiten.T
    # The errors' covariance is A^-1 A^-T. spatialreg leaves out the transpose.
    other = at.solve(model.basis.q) @ whiten.T if as_spatialreg else spread
    left, loss, right = np.linalg.svd(spread.T @ other - np.eye(len(gap)))
    # Along an eigenvector of a symmetric W the two estimators agree: no test there.
    differ = loss > 1e-9
    if not differ.any():
        return None
    statistic = (gap @ left * (right @ gap))[differ] @ (1 / loss[differ]) / fit.sigma2
    df = int(differ.sum())
    return Statistic(statistic, df, chi2_p(abs(statistic), df))
