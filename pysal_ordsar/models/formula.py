"""Models from a formula and a (Geo)DataFrame."""

from inspect import signature
from typing import Any

from ..base.checks import choice
from ..base.types import Column, Frame, Shortcut, WeightsLike
from ..data.formula_problem import Matching, from_formula
from ..data.layout import Regressors
from ..likelihood.catalogue import MODELS
from ..likelihood.solve import Settings, solve
from ..results.options import Reporting
from ..results.result import Result
from .estimators import ML_CAR, ML_SAC, ML_Error, ML_Lag, refuse_regimes
from .spreg_keywords import without_ignored

# Models that are others with each regressor's lag added.
_WITH_LAGS = {"durbin": "lag", "durbin_error": "error"}
_CLASSES: dict[str, type[Result]] = {
    "lag": ML_Lag,
    "error": ML_Error,
    "sac": ML_SAC,
    "car": ML_CAR,
}


def fit(
    formula: str,
    data: Frame,
    w: WeightsLike | Shortcut = "queen",
    model: str = "lag",
    *,
    unit: Column | None = None,
    missing: str = "raise",
    k: int | None = None,
    align: str = "auto",
    **options: Any,
) -> Result:
    """Fit a spatial model from a formula.

    Parameters
    ----------
    formula : str
        In formulaic's syntax, such as ``"CRIME ~ INC + np.log(HOVAL) + C(CP)"``.
        ``- 1`` leaves out the intercept. It runs as Python, so it must not come from
        untrusted text.
    data : DataFrame, GeoDataFrame or Table
        The pandas, polars or pyarrow table that holds the formula's columns.
    w : weights or {"queen", "rook", "knn"}
        Weights are used as given. A name builds them from the geometry, and
        row-standardises them. "knn" keeps ties.
    model : {"lag", "error", "durbin", "durbin_error", "sac", "car"}
        The Durbin models add the spatial lag of each regressor.
    unit : str, optional
        The column that holds the ids of `w`. Rows are then matched by it, here and in
        ``predict``, and `w` is cut to the units that the data has.
    missing : {"raise", "drop"}
        "drop" removes rows with NaN or infinity from the data and the weights, and
        rescales the rows of W that summed to 1. See the result's ``dropped_rows``
        and ``new_islands``.
    k : int, optional
        The number of neighbours for "knn", by default 6.
    align : {"auto", "label", "position"}
        How the index of `data` is matched to the ids of `w`.
    **options
        Passed to `ML_Lag`, `ML_Error`, `ML_SAC` or `ML_CAR`.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> import pysal_ordsar as ordsar
    >>> data = geopandas.read_file(libpysal.examples.get_path("columbus.shp"))
    >>> result = ordsar.fit("CRIME ~ INC + HOVAL", data, w="queen", model="durbin")
    >>> result.impacts()[["direct", "indirect", "total"]].round(3)
               direct  indirect  total
    regressor
    INC        -1.025    -1.496 -2.521
    HOVAL      -0.282     0.216 -0.066
    """
    model = choice("model", model, [*MODELS, *_WITH_LAGS])
    kind = MODELS[_WITH_LAGS.get(model, model)]
    options = _with_defaults(kind.kind, options)
    options.setdefault("slx_lags", int(model in _WITH_LAGS))
    options.setdefault("name_w", w if isinstance(w, str) else None)
    refuse_regimes(options.get("regimes"))
    settings = Settings(**_among(options, Settings._fields)).checked()
    reporting = Reporting(**_among(options, Reporting._fields)).checked()

    matching = Matching(w, options.get("w2"), k, align, missing, unit)
    regressors = _among(options, Regressors._fields)
    spatial = kind.has_lag + kind.has_error
    problem = from_formula(formula, data, matching, regressors, spatial)
    solution = solve(problem, kind, settings)
    return _CLASSES.get(kind.kind, Result).of(problem, solution, settings, reporting)


def _with_defaults(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options, checked against the estimator's, with its defaults for reports."""
    arguments = signature(_CLASSES.get(kind, ML_Error)).parameters
    valid = dict.fromkeys([*signature(fit).parameters, *arguments])
    keywords = [name for name in valid if name not in ("y", "x", "options")]
    options = without_ignored("fit", options, keywords)
    shown = [name for name in ("spat_impacts", "spat_diag") if name in arguments]
    return {name: arguments[name].default for name in shown} | options


def _among(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}
