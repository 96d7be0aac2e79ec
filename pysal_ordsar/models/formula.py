"""Models from a formula and a (Geo)DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import choice, count
from ..base.errors import InputError, listing, warn
from ..base.types import Array
from ..weights.core import Weights
from ..weights.shortcuts import from_geometry
from . import source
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
    matrices, keep = _matrices(source.parse(formula), data, drop)
    if matrices.lhs.shape[1] != 1:
        raise InputError(
            "The outcome must be one numeric column, not "
            f"{listing(matrices.lhs.columns)}. Convert it to numbers, or use fit_many "
            "for several outcomes."
        )
    rows, geometry = data.index[keep], _geometry(data)
    # Weights that stay whole also stay in their own order, and keep their cached work.
    in_order = not keep.all() or isinstance(w, str)

    def prepare(given: Any) -> tuple[Weights, pd.Index]:
        """The weights of the kept rows, and the rows that this leaves as islands."""
        if isinstance(given, str):
            weights = from_geometry(given, geometry, k)
        else:
            weights = Weights(given)
            if in_order:
                weights = weights._aligned("data", data.index, align)
        if keep.all():
            return weights, rows[:0]
        subset = weights._subset(keep)
        return subset, rows[
            (subset._neighbor_counts == 0) & (weights._neighbor_counts[keep] > 0)
        ]

    weights, new_islands = prepare(w)
    if options.get("w2") is not None:
        options["w2"] = prepare(options["w2"])[0]
    if not keep.all():
        warn(
            f"Dropped {np.sum(~keep):,} rows with missing values: "
            f"{listing(data.index[~keep])}. "
            f"New islands: {listing(new_islands) or 'none'}."
        )
    defaults = {
        "constant": "Intercept" in matrices.rhs.columns,
        "slx_lags": int(model.startswith("durbin")),
        "name_w": w if isinstance(w, str) else None,
    }
    y = pd.DataFrame(matrices.lhs).set_axis(rows)
    x = source.without_intercept(matrices.rhs).set_axis(rows)
    result = _MODELS[model](
        y, x, weights, align="position" if in_order else align, **(defaults | options)
    )
    result.dropped_rows, result.new_islands = data.index[~keep], new_islands
    result._source = source.Source(
        matrices.rhs.model_spec,
        None if geometry is None else geometry[keep].copy(),
        (w, k) if isinstance(w, str) else None,
    )
    return result


def _geometry(data: pd.DataFrame) -> Any:
    return data.geometry if getattr(data, "active_geometry_name", None) else None


def _matrices(formula: Any, data: Any, drop: bool) -> tuple[Any, Array]:
    """The formula on the complete rows, and which rows those are."""
    table = source.used_columns(formula, data)
    keep = np.ones(len(table), dtype=bool)
    values, matrices = table, None
    # Transformations such as log can make new gaps, and must then see fewer rows.
    while (gaps := source.is_missing(values).any(axis=1)).any() or matrices is None:
        if gaps.any() and not drop:
            raise InputError(
                f"{source.missing_cells(values)} Fill them, or pass missing='drop'."
            )
        keep[keep] = ~gaps
        if not keep.any():
            raise InputError(
                f"No row is complete. {source.missing_cells(values)} Use other columns."
            )
        matrices = source.model_matrices(
            formula, source.used_columns(formula, data[keep]), data
        )
        values = pd.concat(
            [pd.DataFrame(matrices.lhs), pd.DataFrame(matrices.rhs)], axis=1
        )
        values.index = data.index[keep]
    return matrices, keep
