"""The problem that a formula, a table and weights pose."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ..base.checks import choice, count
from ..base.errors import InputError, listing, warn
from ..base.types import Frame, Shortcut, WeightsLike
from ..weights.core import Weights
from ..weights.shortcuts import from_geometry
from .design import share_ids
from .formula_columns import Source, complete_matrices, used_columns, without_intercept
from .formula_parsing import capture, parse
from .layout import Regressors
from .problem import Problem, from_arrays

_NEIGHBORS = 6


class Matching(NamedTuple):
    """The arguments that say which weights go with which rows."""

    w: WeightsLike | Shortcut
    w2: WeightsLike | Shortcut | None
    k: int | None
    align: str
    missing: str


def from_formula(
    formula: str,
    data: Frame,
    matching: Matching,
    regressors: dict[str, Any],
    spatial: int,
) -> Problem:
    """`regressors` holds fields of `Regressors`. The formula decides the constant."""
    w, align = matching.w, matching.align
    drop = choice("missing", matching.missing, ("raise", "drop")) == "drop"
    k = _neighbors(matching)
    parsed, table = parse(formula, data), pd.DataFrame(data)
    scope = capture(parsed, table)
    matrices, keep = complete_matrices(parsed, table, scope, drop)
    if matrices.lhs.shape[1] != 1:
        raise InputError(
            "The outcome must be one numeric column, not "
            f"{listing(matrices.lhs.columns)}. Convert it to numbers, or use fit_many "
            "for several outcomes."
        )
    rows, dropped, geometry = table.index[keep], table.index[~keep], _geometry(data)
    weights = _build(w, geometry, k)
    w2 = None if matching.w2 is None else _build(matching.w2, geometry, k)
    # Weights that stay whole also stay in their own order, and keep their cached work.
    if len(dropped) or isinstance(w, str):
        weights, w2 = _in_data_order(weights, w2, table.index, align)
        align = "position"
    new_islands, dropped_ids = rows[:0], pd.Series(weights.ids[~keep], dropped)
    if len(dropped):
        linked = weights.neighbor_counts[keep] > 0
        weights = weights.subset(keep)
        new_islands = rows[linked & (weights.neighbor_counts == 0)]
        w2 = None if w2 is None else w2.subset(keep)
        warn(
            f"Dropped {len(dropped):,} rows with missing values: {listing(dropped)}. "
            f"New islands: {listing(new_islands) or 'none'}."
        )
    y = pd.DataFrame(matrices.lhs).set_axis(rows)
    x = without_intercept(matrices.rhs).set_axis(rows)
    asked = Regressors(**{"constant": "Intercept" in matrices.rhs.columns} | regressors)
    source = Source(
        spec=matrices.rhs.model_spec,
        scope=scope,
        dtypes=used_columns(table[keep], parsed.rhs).dtypes,
        geometry=None if geometry is None else geometry[keep].copy(),
        shortcut=(w, k) if isinstance(w, str) else None,
        dropped_ids=dropped_ids,
    )
    problem = from_arrays(y, x, weights, asked, align, w2=w2, spatial=spatial)
    return replace(
        problem, source=source, dropped_rows=dropped, new_islands=new_islands
    )


def _neighbors(matching: Matching) -> int:
    if matching.k is None:
        return _NEIGHBORS
    shortcuts = [w.lower() for w in (matching.w, matching.w2) if isinstance(w, str)]
    if "knn" not in shortcuts:
        raise InputError("k applies only to w='knn'. Leave it out, or pass w='knn'.")
    return count("k", matching.k)


def _build(w: WeightsLike | Shortcut, geometry: Any, k: int) -> Weights:
    return from_geometry(w, geometry, k) if isinstance(w, str) else Weights(w)


def _in_data_order(
    weights: Weights, w2: Weights | None, index: pd.Index, align: str
) -> tuple[Weights, Weights | None]:
    weights = weights.aligned("data", index, align)
    if w2 is None:
        return weights, None
    labels = weights.ids if share_ids(weights, w2) else index
    return weights, w2.aligned("data", labels, align)


def _geometry(data: Any) -> Any:
    return data.geometry if getattr(data, "active_geometry_name", None) else None
