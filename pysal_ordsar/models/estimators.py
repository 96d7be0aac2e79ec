"""ML_Lag, ML_Error, ML_CAR and ML_SAC."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.checks import choice, flag, known_keywords, number
from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.resources import progress
from ..base.types import Array
from ..inference.impacts import multipliers
from ..inference.specification import common_factor
from ..likelihood.estimate import EPSILON, MODELS, estimate
from ..likelihood.sac import estimate_sac
from ..likelihood.starts import check_start
from ..weights.align import to_weights_order
from ..weights.core import as_weights
from . import report
from .design import in_order_of, make_design, read_outcome
from .result import Result

_IMPACT_METHODS = ("simple", "full", "power")


class _Estimator(Result):
    """Takes spreg.ML_Error's arguments, which the other estimators share."""

    _kind: str

    @known_keywords
    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        regimes: None = None,
        method: str = "auto",
        epsilon: float = EPSILON,
        vm: bool = False,
        name_y: str | None = None,
        name_x: Any = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        *,
        constant: bool = True,
        start: str | float = "far_end",
        align: str = "auto",
        adjust: bool = False,
    ) -> None:
        self._estimate(**_arguments(locals()))

    def _estimate(
        self,
        y: Any,
        x: Any,
        w: Any,
        regimes: None,
        method: str,
        epsilon: float,
        vm: bool,
        latex: bool,
        name_y: str | None,
        name_w: str | None,
        name_ds: str | None,
        start: str | float,
        align: str,
        adjust: bool = False,
        w2: Any = None,
        **layout: Any,
    ) -> None:
        if regimes is not None:
            raise InputError(
                "regimes is not supported. Use spreg.ML_Lag_Regimes or "
                "spreg.ML_Error_Regimes, or interact the regressors with the regime, "
                "as in fit('y ~ C(regime) * x', data)."
            )
        number("epsilon", epsilon, above=0)
        start, adjust = check_start(start), flag("adjust", adjust)
        column, label = read_outcome(y)
        options = report.Options(
            method,
            epsilon,
            flag("vm", vm),
            flag("latex", latex),
            str(name_y or label),
            str(name_w or "unknown"),
            str(name_ds or "unknown"),
        )
        sac, weights = self._kind == "sac", as_weights(w)
        design = make_design(y, x, weights, align=align, spatial=1 + sac, **layout)
        outcome = to_weights_order(column[:, 0], design.positions)
        second = (
            weights
            if w2 is None or w2 is w
            else in_order_of(design, as_weights(w2), align)
        )
        with progress("Fitting", "factorisations"):
            route = weights.decomposition.route(method)
            if sac:
                lag = MODELS["lag"](route, design.basis)
                error = MODELS["error"](
                    second.decomposition.route(method), design.basis
                )
                fit = estimate_sac(lag, error, outcome, start, epsilon)
            else:
                model = MODELS[self._kind](route, design.basis, adjust)
                fit = estimate(model, outcome, start, epsilon)
        self._hold(fit, design, y, options)
        if trouble := report.trouble(fit):
            warn(trouble, ConvergenceWarning)


def _arguments(scope: dict[str, Any], *own: str) -> dict[str, Any]:
    """A constructor's arguments, without those that it handles itself."""
    return {name: value for name, value in scope.items() if name not in ("self", *own)}


class ML_Lag(_Estimator):
    """The spatial lag model, y = rho W y + X beta + e, by exact maximum likelihood.

    A drop-in for ``spreg.ML_Lag``. See `Result` for what a fit offers.

    Parameters
    ----------
    y : vector
        The outcome: a list, array, Series or one-column DataFrame.
    x : table or None
        The regressors, without a constant.
    w : weights
        Anything that `Weights` accepts. It is used as given, never rescaled.
    slx_lags : int
        Add WX, W^2 X, ... up to this order. 1 gives the Durbin model.
    slx_vars : "All", mask or names
        Which regressors to lag.
    regimes : None
        Not supported.
    method : {"auto", "full", "ord", "eigen", "LU", "sparse"}
        "full", "ord" and "eigen" force the spectral route, and "LU" and "sparse" the
        sparse one. The answer does not depend on it.
    epsilon : float
        The tolerance for rho, relative to its distance from the nearer bound.
    spat_impacts : {"simple", "full", "power", "all"}, list or None
        Which impact tables the summary and `sp_multipliers` hold. "full" and "power"
        are both exact. "simple" takes the direct multiplier to be 1.
    vm : bool
        Add the covariance matrix to the summary.
    spat_diag : bool
        Run the common-factor test on a Durbin model, as ``cfh_test``.
    name_y, name_x, name_w, name_ds
        Names for the summary. pandas data supplies the first two.
    latex : bool
        Set the summary's coefficient table as a LaTeX tabular.
    constant : bool
        Whether to add an intercept.
    start : {"far_end", "ord", "zero", "ols"} or float
        Where Newton's method starts. A start outside the bounds is pulled inside.
    align : {"auto", "label", "position"}
        How the rows of pandas data are matched to the ids of `w`.
    adjust : bool
        Recentre the score to have mean zero, which helps in small samples.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> import pysal_ordsar as ordsar
    >>> data = geopandas.read_file(libpysal.examples.get_path("columbus.shp"))
    >>> links = libpysal.graph.read_gal(libpysal.examples.get_path("columbus.gal"))
    >>> ordsar.ML_Lag(data["CRIME"], data[["INC", "HOVAL"]], links.transform("r"))
    <ML_Lag of CRIME: n=49, rho=0.4233, logll=-182.674>
    """

    _kind = "lag"

    @known_keywords
    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        regimes: None = None,
        method: str = "auto",
        epsilon: float = EPSILON,
        spat_impacts: Any = "simple",
        vm: bool = False,
        spat_diag: bool = True,
        name_y: str | None = None,
        name_x: Any = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        *,
        constant: bool = True,
        start: str | float = "far_end",
        align: str = "auto",
        adjust: bool = False,
    ) -> None:
        arguments = _arguments(locals(), "spat_impacts", "spat_diag")
        self._impact_methods = _impact_methods(spat_impacts)
        tested = flag("spat_diag", spat_diag) and isinstance(slx_vars, str)
        self._estimate(**arguments)
        self.slx_lags, self.slx_vars = slx_lags, slx_vars
        if tested and (test := common_factor(self._fit, self._design.layout.terms)):
            self.cfh_test = (test.statistic, test.p_value)

    @cached_property
    def sp_multipliers(self) -> dict[str, tuple[float, float, float]]:
        """The direct, indirect and total multipliers, for each of `spat_impacts`."""
        if not self._impact_methods:
            raise AttributeError("There are no sp_multipliers with spat_impacts=None.")
        return {
            name: tuple(table[:, 0].tolist())
            for name, table in self._multipliers.items()
        }

    @cached_property
    def _multipliers(self) -> dict[str, Array]:
        exact = multipliers(self._fit, self._design.layout.lags + 1)[0]
        direct = np.eye(1, exact.shape[1])[0]
        simple = np.array([direct, exact[2] - direct, exact[2]])
        return {
            name: simple if name == "simple" else exact for name in self._impact_methods
        }


class ML_Error(_Estimator):
    """The spatial error model, y = X beta + u with u = lambda W u + e.

    A drop-in for ``spreg.ML_Error``. The parameters are those of `ML_Lag`, without
    `spat_impacts` and `spat_diag`. ``adjust=True`` gives restricted ML.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> import pysal_ordsar as ordsar
    >>> data = geopandas.read_file(libpysal.examples.get_path("columbus.shp"))
    >>> links = libpysal.graph.read_gal(libpysal.examples.get_path("columbus.gal"))
    >>> ordsar.ML_Error(data["CRIME"], data[["INC", "HOVAL"]], links.transform("r"))
    <ML_Error of CRIME: n=49, lambda=0.5468, logll=-183.749>
    """

    _kind = "error"

    def get_x_lag(self, w: Any, regimes_att: None = None) -> Array:
        """W times the design matrix, with rows matched by position, as in spreg."""
        if regimes_att:
            raise InputError("regimes is not supported. Pass regimes_att=None.")
        return as_weights(w).matrix @ self.x


class ML_CAR(_Estimator):
    """The conditional autoregression. The parameters are those of `ML_Error`.

    Given all other units, y_i has mean x_i beta + lambda sum_j w_ij (y_j - x_j beta)
    and variance sigma^2 / d_i. That describes a joint distribution only if d_i w_ij
    is symmetric. So `w` must be symmetric (d_i = 1), or a symmetric matrix with its
    rows rescaled; for row-standardised contiguity, d_i is the number of neighbours.
    The coefficient is ``lam``, and ``e_filtered`` holds the conditional residuals.
    """

    _kind = "car"


class ML_SAC(_Estimator):
    """Lag and error together: y = rho W y + X beta + u with u = lambda W2 u + e.

    The parameters are those of `ML_Error`, without `adjust`, and with `w2`: the
    weights of the errors, by default `w`. ``rho`` and ``lam`` end ``betas`` in that
    order. The highest peak of the likelihood is returned. `start` and ``convergence``
    concern the search over lambda, at each step of which rho is maximised.
    """

    _kind = "sac"

    @known_keywords
    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        regimes: None = None,
        method: str = "auto",
        epsilon: float = EPSILON,
        vm: bool = False,
        name_y: str | None = None,
        name_x: Any = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        *,
        w2: Any = None,
        constant: bool = True,
        start: str | float = "far_end",
        align: str = "auto",
    ) -> None:
        self._estimate(**_arguments(locals()))


def _impact_methods(spat_impacts: Any) -> list[str]:
    if spat_impacts is None or spat_impacts is False:
        return []
    asked = spat_impacts if isinstance(spat_impacts, list | tuple) else [spat_impacts]
    names = {choice("spat_impacts", name, (*_IMPACT_METHODS, "all")) for name in asked}
    return [name for name in _IMPACT_METHODS if names & {name, "all"}]
