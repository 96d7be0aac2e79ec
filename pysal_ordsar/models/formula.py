"""Models from a formula and a (Geo)DataFrame."""

from inspect import signature
from typing import Any

import pandas as pd

from ..base.checks import choice, count, require_known
from ..base.errors import InputError, listing, warn
from ..weights.core import Weights
from ..weights.shortcuts import from_geometry
from . import source, terms
from .design import share_ids
from .estimators import ML_CAR, ML_SAC, ML_Error, ML_Lag
from .result import Result

_MODELS: dict[str, Any] = {
    "lag": ML_Lag,
    "error": ML_Error,
    "durbin": ML_Lag,
    "durbin_error": ML_Error,
    "sac": ML_SAC,
    "car": ML_CAR,
}
_NEIGHBORS = 6


def fit(
    formula: str,
    data: pd.DataFrame,
    w: Any = "queen",
    model: str = "lag",
    *,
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
        ``- 1`` leaves out the intercept.
    data : DataFrame or GeoDataFrame
        The table that holds the formula's columns.
    w : weights or {"queen", "rook", "knn"}
        Weights are used as given. A name builds them from the geometry, and
        row-standardises them. "knn" keeps ties.
    model : {"lag", "error", "durbin", "durbin_error", "sac", "car"}
        The Durbin models add the spatial lag of each regressor.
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
    model = choice("model", model, _MODELS)
    drop = choice("missing", missing, ("raise", "drop")) == "drop"
    if k is not None and "knn" not in [
        v.lower() for v in (w, options.get("w2")) if isinstance(v, str)
    ]:
        raise InputError("k applies only to w='knn'. Leave it out, or pass w='knn'.")
    k = _NEIGHBORS if k is None else count("k", k)
    estimator, parsed = _MODELS[model], terms.parse(formula, data)
    valid = [*signature(fit).parameters, *signature(estimator).parameters]
    hidden = ("y", "x", "options")
    require_known("fit", options, [v for v in dict.fromkeys(valid) if v not in hidden])
    scope = terms.capture(parsed, data)
    matrices, keep = source.complete_matrices(parsed, data, scope, drop)
    if matrices.lhs.shape[1] != 1:
        raise InputError(
            "The outcome must be one numeric column, not "
            f"{listing(matrices.lhs.columns)}. Convert it to numbers, or use fit_many "
            "for several outcomes."
        )
    rows, dropped, geometry = data.index[keep], data.index[~keep], _geometry(data)
    weights, w2 = (
        from_geometry(given, geometry, k) if isinstance(given, str) else given
        for given in (w, options.get("w2"))
    )
    weights = Weights(weights)
    # Weights that stay whole also stay in their own order, and keep their cached work.
    if len(dropped) or isinstance(w, str):
        weights, w2 = _in_data_order(weights, w2, data.index, align)
        align = "position"
    new_islands, dropped_ids = rows[:0], pd.Series(weights.ids[~keep], dropped)
    if len(dropped):
        linked, weights = weights.neighbor_counts[keep] > 0, weights.subset(keep)
        new_islands = rows[linked & (weights.neighbor_counts == 0)]
        w2 = None if w2 is None else w2.subset(keep)
        warn(
            f"Dropped {len(dropped):,} rows with missing values: {listing(dropped)}. "
            f"New islands: {listing(new_islands) or 'none'}."
        )
    if w2 is not None:
        options["w2"] = w2
    defaults = {
        "constant": "Intercept" in matrices.rhs.columns,
        "slx_lags": int(model.startswith("durbin")),
        "name_w": w if isinstance(w, str) else None,
    }
    y = pd.DataFrame(matrices.lhs).set_axis(rows)
    x = source.without_intercept(matrices.rhs).set_axis(rows)
    result = estimator(y, x, weights, align=align, **(defaults | options))
    result.dropped_rows, result.new_islands = dropped, new_islands
    result._source = source.Source(
        spec=matrices.rhs.model_spec,
        scope=scope,
        dtypes=source.used_columns(data[keep], parsed.rhs).dtypes,
        geometry=None if geometry is None else geometry[keep].copy(),
        shortcut=(w, k) if isinstance(w, str) else None,
        dropped_ids=dropped_ids,
    )
    return result


def _in_data_order(
    weights: Weights, w2: Any, index: pd.Index, align: str
) -> tuple[Weights, Weights | None]:
    weights = weights.aligned("data", index, align)
    if w2 is None:
        return weights, None
    second = Weights(w2)
    labels = weights.ids if share_ids(weights, second) else index
    return weights, second.aligned("data", labels, align)


def _geometry(data: pd.DataFrame) -> Any:
    return data.geometry if getattr(data, "active_geometry_name", None) else None
