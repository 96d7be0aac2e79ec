"""The problem that a formula, a table and weights pose."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..base.checks import as_table, choice, count
from ..base.errors import InputError, listing, warn
from ..base.types import Column, Frame, Shortcut, WeightsLike
from ..weights.align import ALIGNMENTS
from ..weights.core import Weights
from ..weights.frames import geometry_of
from ..weights.ids import is_plain, locate
from ..weights.shortcuts import from_geometry
from .design import share_ids
from .formula_columns import evaluate
from .layout import Regressors
from .problem import Problem, from_arrays
from .units import cut, order_is_confirmed, read_units, weights_over

_NEIGHBORS = 6


class Matching(NamedTuple):
    """The arguments that say which weights go with which rows."""

    w: WeightsLike | Shortcut
    w2: WeightsLike | Shortcut | None
    k: int | None
    align: str
    missing: str
    unit: Column | None = None


class Matched(NamedTuple):
    """The weights of a table, and how its rows are still to be matched to them."""

    weights: Weights
    w2: Weights | None
    align: str


def from_formula(
    formula: str,
    data: Frame,
    matching: Matching,
    regressors: dict[str, Any],
    spatial: int,
) -> Problem:
    """`regressors` holds fields of `Regressors`. The formula decides the constant."""
    drop = choice("missing", matching.missing, ("raise", "drop")) == "drop"
    matching = matching._replace(align=choice("align", matching.align, ALIGNMENTS))
    k = _neighbors(matching)
    table = as_table("data", data)
    unit = matching.unit
    units = None if unit is None else read_units(table, unit)
    evaluated = evaluate(formula, table, drop, [] if unit is None else [unit])
    keep = evaluated.keep
    if units is None:
        weights, w2, align = _match_index(matching, table, k, bool(keep.all()))
    else:
        weights, w2, align = _match_units(matching, table, k, units)

    dropped = table.index[~keep]
    new_islands = dropped[:0]
    source = replace(
        evaluated.source,
        shortcut=(matching.w, k) if isinstance(matching.w, str) else None,
        unit=unit,
        dropped_ids=pd.Series(weights.ids[~keep].to_numpy(), dropped),
    )
    if len(dropped):
        weights, isolated = cut(weights, keep)
        new_islands = table.index[keep][isolated]
        w2 = None if w2 is None else w2.subset(keep)
        warn(
            f"Dropped {len(dropped):,} rows with missing values: {listing(dropped)}. "
            f"New islands: {listing(new_islands) or 'none'}."
        )
    asked = Regressors(**{"constant": evaluated.constant} | regressors)
    problem = from_arrays(
        evaluated.y, evaluated.x, weights, asked, align, w2=w2, spatial=spatial
    )
    design = problem.design
    return replace(
        problem,
        design=design if units is None else replace(design, labels=units[keep]),
        source=source,
        dropped_rows=dropped,
        new_islands=new_islands,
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


def _match_units(
    matching: Matching, table: pd.DataFrame, k: int, units: pd.Index
) -> Matched:
    """Weights in the order of the rows, by the ids in a column."""
    if matching.align == "position":
        raise InputError(
            "unit= matches rows by label, and align='position' by position. Leave "
            "one of them out."
        )
    geometry = geometry_of(table)
    if geometry is not None:
        geometry = geometry.set_axis(units)
    weights = weights_over(_build(matching.w, geometry, k), units)
    w2 = None
    if matching.w2 is not None:
        w2 = weights_over(_build(matching.w2, geometry, k), units, "w2")
    return Matched(weights, w2, "position")


def _match_index(
    matching: Matching, table: pd.DataFrame, k: int, whole: bool
) -> Matched:
    """Weights for a table whose index, or else its order, says which row is which."""
    index = table.index
    align = matching.align
    geometry = geometry_of(table)
    weights = _build(matching.w, geometry, k)
    w2 = None if matching.w2 is None else _build(matching.w2, geometry, k)
    for name, given in (("w", weights), ("w2", w2)):
        if given is not None and given.n != len(table) and not given.from_edges:
            raise InputError(
                f"data has {len(table):,} rows but {name} has {given.n:,} units. Build "
                "the weights from the same rows. For part of the units, name the "
                "column of ids with unit=; for a panel, add time=."
            )
    if not (isinstance(matching.w, str) or _is_in_order(matching, table, weights)):
        # Weights that stay whole also stay in their own order, and keep cached work.
        if whole and weights.n == len(table):
            return Matched(weights, w2, align)
        weights = weights.aligned("data", index, align)
    if w2 is not None and not isinstance(matching.w2, str):
        labels = weights.ids if share_ids(weights, w2) else index
        w2 = w2.aligned("data", labels, align)
    return Matched(weights, w2, "position")


def _is_in_order(matching: Matching, table: pd.DataFrame, weights: Weights) -> bool:
    """Whether a column shows that rows with no labels are in the order of the ids."""
    has_no_ids = isinstance(matching.w, np.ndarray | list) or sparse.issparse(
        matching.w
    )
    if matching.align != "auto" or weights.from_edges or has_no_ids:
        return False
    ids = weights.ids
    if not is_plain(table.index) and (locate(table.index, ids) >= 0).any():
        return False
    return order_is_confirmed(table, ids)
