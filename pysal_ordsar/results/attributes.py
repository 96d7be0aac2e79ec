"""spreg's attributes, with its names, shapes and conventions."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import is_constant
from ..base.types import Array
from ..data.problem import Problem
from ..inference.impacts import multipliers
from ..inference.specification import common_factor
from ..inference.wald import z_and_p
from ..likelihood.fit import Fit
from ..likelihood.solve import Settings
from .options import Reporting


class Criteria(NamedTuple):
    """Information criteria that count every parameter, sigma^2 too, as R does."""

    n_params: int
    aic: float
    bic: float


class SpregAttributes:
    """Arrays are in the row order of the data.

    `problem`, `solution` and `reporting` are the interface for the package's other
    layers, and are not in the manual.
    """

    def __init__(
        self, problem: Problem, fit: Fit, settings: Settings, reporting: Reporting
    ) -> None:
        self.problem, self.solution, self.reporting = problem, fit, reporting
        self.method, self.epsilon = settings.method.upper(), settings.epsilon
        self._set_names(settings.method)
        self._set_coefficients()
        self._set_fitted_values()

    def _set_names(self, method: str) -> None:
        layout, model = self.problem.design.layout, self.solution.model
        self.name_y = str(self.reporting.name_y or self.problem.name_y)
        self.name_w = str(self.reporting.name_w or "unknown")
        self.name_ds = str(self.reporting.name_ds or "unknown")
        self.name_x = layout.names + model.term_names(self.name_y)
        title = model.title + model.title_with_lags * bool(layout.lags)
        title += ", ADJUSTED" * model.adjust
        self.title = f"{title} (METHOD = {self.method if model.has_lag else method})"
        if dropped := layout.dropped:
            self.warning = (
                f"Warning: Variable(s) {dropped} removed for being constant.\n"
            )

    def _set_coefficients(self) -> None:
        fit = self.solution
        self.n, slopes = fit.x.shape
        self.betas, self.std_err = fit.estimates[:, None], fit.std_err
        self.z_stat = list(zip(*z_and_p(fit.estimates, fit.std_err)))
        self.vm, self.logll = fit.cov[:-1, :-1].copy(), fit.logll
        self.sig2: Any
        if fit.lag:
            self.k, self.vm1, self.sig2 = len(self.betas), fit.cov.copy(), fit.sigma2
            self.rho = fit.lag.coefficients[0]
        else:
            # spreg's error model leaves lambda out of k, and beta out of vm1.
            self.k, self.vm1 = slopes, fit.cov[slopes:, slopes:].copy()
            self.sig2 = np.array([[fit.sigma2]])
        if fit.error:
            self.lam = fit.error.coefficients[0]
        self.aic, self.schwarz = self._penalised(self.k)
        aic, bic = self._penalised(len(fit.cov))
        self.criteria = Criteria(len(fit.cov), float(aic), float(bic))
        if "common_factor" in fit.model.tests:
            self._set_durbin_terms()

    def _set_durbin_terms(self) -> None:
        layout = self.problem.design.layout
        self.slx_lags, self.slx_vars = layout.lags, layout.slx_vars
        tested = self.reporting.spat_diag and isinstance(layout.slx_vars, str)
        if tested and (test := common_factor(self.solution, layout.terms)):
            self.cfh_test = (test.statistic, test.p_value)

    def _set_fitted_values(self) -> None:
        fit = self.solution
        observed, expected = self._column(fit.y), self._column(fit.expected)
        self.u, filtered = map(self._column, fit.residuals())
        self.y = observed.astype(self.problem.y_type)
        self.x = self.problem.design.restore(fit.x)
        self.mean_y, self.std_y = fit.y.mean(), fit.y.std(ddof=1)
        self.utu = np.square(self.u).sum()
        self.sig2n, self.sig2n_k = self.utu / self.n, self.utu / (self.n - self.k)
        self.predy = observed - self.u if fit.lag else expected
        self.pr2 = _squared_correlation(observed, self.predy)
        if fit.lag:
            self.predy_e, self.e_pred = expected, observed - expected
            self.pr2_e = _squared_correlation(observed, expected)
        if fit.error:
            self.e_filtered = filtered

    def _column(self, values: Array) -> Array:
        return self.problem.design.restore(values)[:, None]

    def _penalised(self, k: int) -> tuple[np.float64, np.float64]:
        return 2 * k - 2 * self.logll, k * np.log(self.n) - 2 * self.logll

    @cached_property
    def output(self) -> pd.DataFrame:
        """spreg's table of coefficients. `tidy` has float columns and intervals."""
        z, p = np.transpose(self.z_stat)
        columns = {
            "coefficients": self.betas[:, 0],
            "std_err": self.std_err,
            "zt_stat": z,
            "prob": p,
        }
        table = pd.DataFrame(columns).astype(object)
        table.insert(0, "var_names", self.name_x)
        return table

    @cached_property
    def xtx(self) -> Array:
        """X'X, which ``spreg.condition_index`` reads."""
        return self.x.T @ self.x

    @cached_property
    def _var_type(self) -> pd.Series:
        layout, fit = self.problem.design.layout, self.solution
        kinds = ["o"] * layout.constant + ["x"] * len(layout.kept)
        kinds += ["wx" if fit.lag else "x"] * (len(fit.beta) - len(kinds))
        return pd.Series(kinds + fit.model.spatial_names, name="var_type")


def multiplier_tables(result: SpregAttributes) -> dict[str, Array]:
    """For each of `spat_impacts`: a row for each effect, a column for each lag."""
    lags = result.problem.design.layout.lags
    exact = multipliers(result.solution, lags + 1)[0]
    direct, total = np.eye(1, lags + 1)[0], exact[2]
    simple = np.array([direct, total - direct, total])
    methods = result.reporting.spat_impacts or []
    return {name: simple if name == "simple" else exact for name in methods}


def _squared_correlation(first: Array, second: Array) -> float:
    if is_constant(first).any() or is_constant(second).any():
        return float("nan")
    first, second = first - first.mean(), second - second.mean()
    return float(
        (first * second).sum() ** 2 / np.square(first).sum() / np.square(second).sum()
    )
