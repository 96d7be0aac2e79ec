"""Ids that the data holds in a column, and the weights over those units."""

import numpy as np
import pandas as pd

from ...base.errors import InputError, InputTypeError, listing, warn
from ...base.types import Array, Column
from ...weights.core import Weights
from ...weights.ids import is_plain, locate
from .column_types import column_names, read_column

BY_UNIT = (
    "unit= matches rows by label, and align='position' by position. Leave one of them "
    "out."
)


def has_column(data: pd.DataFrame, name: Column) -> bool:
    return name in column_names(data)


def require_column(argument: str, data: pd.DataFrame, name: Column) -> None:
    if not pd.api.types.is_hashable(name):
        raise InputTypeError(
            f"{argument} must be the name of one column, not a {type(name).__name__}."
        )
    if not has_column(data, name):
        raise InputError(
            f"{argument}={name!r} is not a column of the data. Its columns are "
            f"{listing(column_names(data), 40)}."
        )


def read_labels(argument: str, data: pd.DataFrame, name: Column) -> pd.Index:
    """The column or index level that ``argument=name`` asks for, with no gaps."""
    require_column(argument, data, name)
    column = read_column(data, name)
    if column.hasnans:
        raise InputError(
            f"{argument}={name!r} is missing in rows "
            f"{listing(data.index[column.isna().to_numpy()])}. Fill or drop them."
        )
    return pd.Index(column.to_numpy(), name=name, tupleize_cols=False, copy=True)


def read_periods(data: pd.DataFrame, time: Column) -> pd.Index:
    """The period of each row. An ordered category keeps its order."""
    labels, given = read_labels("time", data, time), read_column(data, time)
    if isinstance(given.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return pd.Index(given.array, name=time)
    return labels


def read_units(data: pd.DataFrame, unit: Column) -> pd.Index:
    """The id of each row of a cross-section."""
    units = read_labels("unit", data, unit)
    if not units.is_unique:
        raise InputError(
            f"unit={unit!r} repeats the ids "
            f"{listing(units[units.duplicated()].unique())}. Keep one row for each "
            "unit or, for a panel, name the column of periods with time=."
        )
    return units


def weights_over(weights: Weights, units: pd.Index, name: str = "w") -> Weights:
    """The weights over exactly these distinct units, in their order.

    An edge list gains an island for each unit that has no edge. Units that the data
    lacks are cut, with a warning. `name` is the argument that gave the weights.
    """
    weights = weights.covering(units)
    ids = weights.ids
    positions = locate(units, ids)
    if (positions < 0).any():
        remedy = "Drop those rows, or give both the same ids."
        if is_plain(ids):
            remedy = (
                "Its ids are just row numbers. Label it, as in "
                "pandas.DataFrame(matrix, ids, ids), or build it from data that is "
                "indexed by the ids."
            )
        raise InputError(
            f"The data's ids {listing(units[positions < 0])} are not among those of "
            f"{name} ({listing(ids)}). {remedy}"
        )
    twice = pd.Index(positions).duplicated(keep=False)
    if twice.any():
        raise InputError(
            f"The data's ids {listing(units[twice])} name the same units of {name}. "
            "Spell each id in one way."
        )
    if len(units) < weights.n:
        keep = np.zeros(weights.n, dtype=bool)
        keep[positions] = True
        whole, weights = weights, weights.subset(keep)
        warn(
            f"The data has {len(units):,} of the {len(ids):,} units of {name}, so "
            f"{name} is cut to them. Left out: {listing(ids[~keep])}. New islands: "
            f"{listing(weights.ids[isolated(whole, keep, weights)]) or 'none'}."
        )
        positions = (np.cumsum(keep) - 1)[positions]
    in_order = (positions == np.arange(len(units))).all()
    return weights if in_order else weights.reordered(positions)


def isolated(whole: Weights, keep: Array, cut: Weights) -> Array:
    """Which kept units lost every neighbour when the weights were cut to them."""
    return (whole.neighbor_counts[keep] > 0) & (cut.neighbor_counts == 0)


def id_columns(data: pd.DataFrame, ids: pd.Index) -> dict[Column, bool]:
    """The columns that hold these ids, and whether each has them in this order.

    The search ends at the first that does.
    """
    found = {}
    for name, column in data.items():
        if not _could_be_ids(column):
            continue
        positions = locate(pd.Index(column.to_numpy()), ids)
        if positions.min() >= 0:
            found[name] = bool((positions == np.arange(len(ids))).all())
            if found[name]:
                break
    return found


def order_is_confirmed(data: pd.DataFrame, ids: pd.Index) -> bool:
    """Whether a column holds `ids` in their order. Warns if only in another order."""
    found = id_columns(data, ids)
    if any(found.values()):
        return True
    if shuffled := list(found):
        warn(
            f"Column {shuffled[0]!r} holds the ids of w in another order, but rows are "
            f"matched by position. Pass unit={shuffled[0]!r} to match by that column, "
            "or align='position' if the rows are in the order of w."
        )
    return False


def _could_be_ids(column: pd.Series) -> bool:
    if column.dtype.name == "geometry":
        return False
    sample = np.asarray(column.array[:100])
    kind = pd.api.types.infer_dtype(sample)
    whole = kind == "floating" and all(float(v).is_integer() for v in sample)
    if not (whole or kind in ("integer", "string")):
        return False
    is_unique = len(pd.unique(sample)) == len(sample)
    return is_unique and not column.hasnans and column.is_unique
