"""What every fitted model holds, and the methods that read it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import choice, flag, known_keywords
from ..base.errors import InputTypeError, warn
from ..base.resources import progress
from ..base.types import Array, Seed
from ..inference import bootstrap, impacts, intervals, specification
from ..inference.profile import UNBOUNDED, consistency_ratio, profile_table
from ..inference.wald import z_and_p
from ..likelihood.estimate import Fit
from . import report
from .design import Design
from .newdata import predict
from .source import Source


class Criteria(NamedTuple):
    """Information criteria that count every parameter, sigma^2 too, as R does."""

    n_params: int
    aic: float
    bic: float


class Result:
    """A fitted model: the base of the four estimators.

    The attributes of ``spreg.ML_Lag`` and ``spreg.ML_Error`` keep their names, shapes
    and conventions. Arrays are in the row order of the data.

    Attributes
    ----------
    betas : ndarray
        A column: the constant, regressors, their lags, then rho or lambda.
    std_err, z_stat, vm, vm1
        From the analytic expected information.
    logll, sig2, aic, schwarz, pr2, u, predy, y, x, n, k, name_x
        As in spreg.
    criteria : Criteria
        ``n_params``, ``aic`` and ``bic``, comparable across models.
    convergence : Convergence
        ``converged``, ``iterations``, ``start``, ``path``, ``route``,
        ``on_boundary`` and ``peaks``.
    weights : Weights
        Pass it to another fit to reuse its work.
    dropped_rows, new_islands : pandas.Index
        What ``fit(..., missing="drop")`` left out, and who lost every neighbour.
    """

    title: str
    _source: Source | None = None

    def _hold(self, fit: Fit, design: Design, y: Any, options: report.Options) -> None:
        self._fit, self._design, self._options = fit, design, options
        self.weights, self.convergence = design.weights, fit.convergence
        self.adjust = fit.model.adjust
        self.dropped_rows = self.new_islands = design.rows[:0]
        self.name_y, self.name_w, self.name_ds = (
            options.name_y,
            options.name_w,
            options.name_ds,
        )
        self.method, self.epsilon = options.method.upper(), options.epsilon
        self.title = report.title(fit, design.layout, options.method)
        self.name_x = design.layout.names + [f"W_{self.name_y}"] * fit.has_lag
        self.name_x += ["lambda"] * (fit.kind != "lag")
        if dropped := design.layout.dropped:
            self.warning = (
                f"Warning: Variable(s) {dropped} removed for being constant.\n"
            )

        n, p = fit.x.shape
        # spreg counts rho but not lambda.
        self.n, self.k = n, p + (len(fit.spatial) if fit.has_lag else 0)
        observed, (u, filtered) = (
            self._column(fit.y),
            map(self._column, fit.residuals()),
        )
        given = np.asarray(y)
        self.y = given.reshape(n, 1).copy() if given.dtype.kind in "iuf" else observed
        self.x = design.restore(fit.x)
        self.betas, self.std_err = fit.estimates[:, None], fit.std_err
        self.z_stat = list(zip(*z_and_p(fit.estimates, fit.std_err)))
        self.vm = fit.cov[:-1, :-1].copy()
        self.vm1 = fit.cov.copy() if fit.has_lag else fit.cov[p:, p:].copy()
        self.u, self.utu = u, np.square(u).sum()
        self.predy = observed - u if fit.has_lag else self._column(fit.expected)
        self.sig2: Any = fit.sigma2 if fit.has_lag else np.array([[fit.sigma2]])
        self.sig2n, self.sig2n_k = self.utu / n, self.utu / (n - self.k)
        self.mean_y, self.std_y = fit.y.mean(), fit.y.std(ddof=1)
        self.pr2 = report.squared_correlation(observed, self.predy)
        self.logll = fit.logll
        self.aic, self.schwarz = self._penalised(self.k)
        self.criteria = Criteria(
            len(fit.cov), *map(float, self._penalised(len(fit.cov)))
        )
        if fit.has_lag:
            self.rho = fit.spatial[0]
            self.predy_e = self._column(fit.expected)
            self.e_pred = observed - self.predy_e
            self.pr2_e = report.squared_correlation(observed, self.predy_e)
        if fit.kind != "lag":
            self.lam, self.e_filtered = fit.spatial[-1], filtered

    def _column(self, values: Array) -> Array:
        return self._design.restore(values)[:, None]

    def _penalised(self, k: int) -> tuple[np.float64, np.float64]:
        return 2 * k - 2 * self.logll, k * np.log(self.n) - 2 * self.logll

    def __repr__(self) -> str:
        spatial = zip(report.spatial_names(self._fit), self._fit.spatial)
        values = "".join(f"{name}={value:.4g}, " for name, value in spatial)
        name = f"{type(self).__name__} of {self.name_y}"
        return f"<{name}: n={self.n}, {values}logll={self.logll:.3f}>"

    def _repr_html_(self) -> str:
        return report.as_html(self)

    @cached_property
    def summary(self) -> str:
        """The report, laid out as spreg's is."""
        return report.as_text(self)

    @cached_property
    def other_top(self) -> str:
        """The lines of the summary that hold the fit statistics."""
        return report.fit_statistics(self)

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
        layout, fit = self._design.layout, self._fit
        kinds = ["o"] * layout.constant + ["x"] * len(layout.kept)
        kinds += ["wx" if fit.has_lag else "x"] * (len(fit.beta) - len(kinds))
        return pd.Series(kinds + report.spatial_names(fit), name="var_type")

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval for the spatial coefficient (for SAC, that of rho)."""
        interval = self._fit.route.interval
        return interval.lower, interval.upper

    @property
    def consistency(self) -> float:
        """Xu's ratio: the spatial coefficient as a signed share of its bound."""
        route, rho = self._fit.route, self._fit.spatial[:1]
        ratio = consistency_ratio(rho, route.interval_towards(rho[0]))[0]
        if np.isnan(ratio):
            warn(UNBOUNDED)
        return float(ratio)

    @known_keywords
    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """By coefficient: estimate, std_err, z, p_value, and Wald lower and upper."""
        table, fit = self.conf_int(level), self._fit
        z, p = z_and_p(fit.estimates, fit.std_err)
        columns = {
            "estimate": fit.estimates,
            "std_err": fit.std_err,
            "z": z,
            "p_value": p,
        }
        return pd.DataFrame(
            columns | {c: table[c].to_numpy() for c in table}, table.index
        )

    @known_keywords
    def conf_int(
        self,
        level: float = 0.95,
        method: str = "wald",
        *,
        draws: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for every coefficient.

        Parameters
        ----------
        level : float
            The coverage, between 0 and 1.
        method : {"wald", "profile", "bootstrap"}
            "profile" inverts the likelihood ratio test, and "bootstrap" its simulated
            version. Both stay inside the bounds, and give a bound that they reach.
            The slopes of an adjusted fit get t intervals under "wald" and "profile".
        draws, rng, n_jobs
            The bootstrap's size, its seed, and its number of joblib workers.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        method, fit = (
            choice("method", method, ("wald", "profile", "bootstrap")),
            self._fit,
        )
        if method == "wald":
            limits = intervals.wald_intervals(fit, level)
        elif method == "profile":
            with progress("Profiling", "factorisations"):
                limits = intervals.profile_intervals(fit, level)
        else:
            simulator = bootstrap.bootstrap_for(fit, draws, rng, n_jobs)
            limits = bootstrap.bootstrap_intervals(fit, level, simulator)
        return pd.DataFrame(
            limits, pd.Index(self.name_x, name="term"), ["lower", "upper"]
        )

    @known_keywords
    def bootstrap_test(
        self,
        rho: float = 0.0,
        *,
        draws: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.Series:
        """Test that the spatial coefficient equals `rho`, by parametric bootstrap.

        With the same `draws` and `rng`, this is the test that `conf_int` inverts.

        Returns
        -------
        Series
            The likelihood ratio ``statistic``, its ``p_value`` and the ``draws``.
        """
        fit = self._fit
        simulator = bootstrap.bootstrap_for(fit, draws, rng, n_jobs)
        statistic, p = simulator.p_value(fit.sample(), fit.logll, fit.route.check(rho))
        return pd.Series({"statistic": statistic, "p_value": p, "draws": draws})

    @known_keywords
    def impacts(self, *, per_unit: bool = False) -> pd.DataFrame:
        """The effect on y of raising each regressor by one, through all the links.

        Parameters
        ----------
        per_unit : bool
            Give a row for each unit, in place of the averages.

        Returns
        -------
        DataFrame
            By regressor: ``direct``, ``indirect`` and ``total``, each with its
            delta-method ``_se`` and ``_p``. By unit: ``<regressor>_direct``,
            ``_indirect`` (from all others), ``_total`` and ``_outgoing`` (on them).
        """
        design = self._design
        if not flag("per_unit", per_unit):
            return impacts.average_impacts(self._fit, design.layout.terms)
        effects = impacts.unit_impacts(
            self._fit, design.layout.terms, self.weights.components
        )
        return pd.DataFrame(
            {k: design.restore(v) for k, v in effects.items()}, design.rows
        )

    @known_keywords
    def diagnostics(self, *, hausman: str = "exact") -> pd.DataFrame:
        """The specification tests that apply, with statistic, df and p_value.

        They are ``lr`` and ``wald`` (no spatial dependence), ``lm_residual`` and
        ``moran`` (none left over), ``breusch_pagan`` (equal variances), ``hausman``
        (error model) and ``common_factor`` (Durbin model).

        Parameters
        ----------
        hausman : {"exact", "spatialreg"}
            "spatialreg" reproduces R's figure. Its covariance is right only for
            symmetric W, and otherwise rejects far too often.
        """
        form = choice("hausman", hausman, ("exact", "spatialreg"))
        return specification.run_tests(
            self._fit, self._design.layout.terms, form == "spatialreg"
        )

    @known_keywords
    def profile(self, rho: Any = None) -> pd.DataFrame:
        """The objective on a grid, which may go past the poles.

        Parameters
        ----------
        rho : array-like, optional
            By default, 199 points inside the bounds.

        Returns
        -------
        DataFrame
            ``objective`` = ``G`` + ``H``, which a fit minimises, where
            G = -(2/n) log|det(I - rho W)| and H = log(RSS / n); their derivatives
            ``slope`` = ``g`` + ``h``; ``curvature``; ``logll``; and whether ``rho``
            is ``inside`` the bounds.
        """
        with progress("Profiling", "factorisations"):
            return profile_table(self._fit, rho)

    @known_keywords
    def predict(
        self,
        x: Any = None,
        w: Any = None,
        *,
        kind: str = "reduced",
        w2: Any = None,
        align: str = "auto",
    ) -> pd.DataFrame:
        """Predict the sample, a counterfactual, or new units.

        Parameters
        ----------
        x : table, optional
            Regressors as they were given to the fit, or data for its formula. Columns
            match by name. Without `w`, these are other values for the same units.
        w : weights, optional
            For new units: weights over the observed and the new together, or, except
            for "blup", over the rows of `x` alone.
        kind : {"reduced", "trend", "blup", "loo"}
            "reduced" is the mean of y, (I - rho W)^-1 X beta; "trend" is X beta;
            "blup" is the best linear predictor of new units from the observed
            outcomes; "loo" predicts each sampled unit from all the others.
        w2 : weights, optional
            The same as `w`, for a SAC model that was fitted with `w2`.
        align : {"auto", "label", "position"}
            By position, the observed units come first in `w`.

        Returns
        -------
        DataFrame
            ``prediction`` and ``std_err``. For "trend" and "reduced" that is the error
            of an estimated mean. For "blup" and "loo" it is the standard deviation of
            y about its prediction, taking the coefficients as known.
        """
        return predict(self._fit, self._design, self._source, x, w, w2, kind, align)

    def to_frame(self) -> pd.DataFrame:
        """Fitted values and residuals on the data's index.

        Returns
        -------
        DataFrame
            ``observed``, ``fitted`` (predy) and ``residual`` (u); with a lag,
            ``reduced_form`` (predy_e) and ``reduced_residual`` (e_pred); with spatial
            errors, ``filtered_residual`` (e_filtered). It is a GeoDataFrame if `fit`
            was given one.
        """
        names = {
            "observed": "y",
            "fitted": "predy",
            "residual": "u",
            "reduced_form": "predy_e",
            "reduced_residual": "e_pred",
            "filtered_residual": "e_filtered",
        }
        columns = {
            k: getattr(self, v)[:, 0] for k, v in names.items() if hasattr(self, v)
        }
        frame = pd.DataFrame(columns, self._design.rows)
        if self._source is None or self._source.geometry is None:
            return frame
        from geopandas import GeoDataFrame

        return GeoDataFrame(frame, geometry=self._source.geometry.array.copy())


def require_result(name: str, value: Any) -> Result:
    if not isinstance(value, Result):
        kind = type(value)
        raise InputTypeError(
            f"{name} must be a model fitted by pysal_ordsar, not a "
            f"{kind.__module__}.{kind.__name__}. Fit it with ML_Lag, ML_Error or fit."
        )
    return value
