"""Specification tests on a fitted model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import is_constant
from ..base.types import Array, Sparse
from ..jacobian.pencil import product
from ..likelihood.batch import deviance
from ..likelihood.estimate import Fit
from ..weights.adapter import to_w
from .impacts import Term
from .wald import chi2_p, wald_statistic


class Statistic(NamedTuple):
    statistic: float
    df: float
    p_value: float

    @classmethod
    def chi2(cls, statistic: float, df: int) -> "Statistic":
        return cls(statistic, df, chi2_p(statistic, df))


def run_tests(fit: Fit, terms: Sequence[Term], as_spatialreg: bool) -> pd.DataFrame:
    """Every test that applies to this fit."""
    k, q = len(fit.beta), len(fit.spatial)
    ratio = deviance(fit.model, fit.sample(), np.array([fit.logll]), 0.0)[0]
    # A CAR's conditional residuals are correlated and unequal even if it is right.
    innovations = None if fit.kind == "car" else fit.residuals()[1]
    tests = {
        "lr": Statistic.chi2(ratio, q),
        "wald": Statistic.chi2(wald_statistic(fit.spatial, fit.cov[k:-1, k:-1]), q),
    }
    optional = {}
    if innovations is not None:
        optional = {
            "lm_residual": _lm_residual(fit, innovations)
            if fit.kind == "lag"
            else None,
            "moran": _moran(fit.error_route.matrix, innovations),
            "breusch_pagan": _breusch_pagan(fit, innovations),
            "hausman": _hausman(fit, as_spatialreg)
            if fit.kind == "error" and k
            else None,
            "common_factor": common_factor(fit, terms),
        }
    tests |= {name: test for name, test in optional.items() if test is not None}
    return pd.DataFrame(
        list(tests.values()), pd.Index(list(tests), name="test"), dtype=float
    )


def common_factor(fit: Fit, terms: Sequence[Term]) -> Statistic | None:
    """Wald test of rho * beta + gamma = 0, which makes Durbin an error model."""
    if fit.kind != "lag" or {len(term.columns) for term in terms} != {2}:
        return None
    own, lagged = np.transpose([term.columns for term in terms])
    rows, k = np.arange(len(terms)), len(fit.beta)
    gradients = np.zeros((len(terms), len(fit.cov)))
    gradients[rows, own], gradients[rows, lagged] = fit.rho, 1
    gradients[:, k] = fit.beta[own]
    gaps = fit.rho * fit.beta[own] + fit.beta[lagged]
    return Statistic.chi2(
        wald_statistic(gaps, gradients @ fit.cov @ gradients.T), len(terms)
    )


def _lm_residual(fit: Fit, residuals: Array) -> Statistic | None:
    """The score test for autocorrelated errors in a lag model."""
    route, k = fit.route, len(fit.beta)
    w, n = route.matrix, route.n
    both, mean = w + w.T, w.diagonal().sum() / n  # the mean is zero but for W(a)
    score = residuals @ (w @ residuals) / (residuals @ residuals) * n - n * mean
    own = both.multiply(w).sum() - 2 * n * mean**2
    shared = route.trace_solve(product(both, w), route.filter_matrix(fit.rho))
    if mean:
        shared -= 2 * mean * route.at(fit.rho).trace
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
    """Koenker's studentised form, on the filtered regressors."""
    z = fit.x[:, ~is_constant(fit.x)]
    if not z.size:
        return None
    z = z - fit.lam * (fit.error_route.matrix @ z)
    z -= z.mean(axis=0)
    z /= np.linalg.norm(z, axis=0)
    excess = residuals**2 - np.mean(residuals**2)
    slopes, _, rank, _ = np.linalg.lstsq(z, excess, rcond=1e-10)
    return Statistic.chi2(
        len(z) * np.sum((z @ slopes) ** 2) / (excess @ excess), int(rank)
    )


def _hausman(fit: Fit, as_spatialreg: bool) -> Statistic | None:
    """Pace and LeSage's comparison of the least-squares and error-model slopes."""
    model, sample, at = fit.model, fit.sample(), fit.route.at(fit.lam)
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
