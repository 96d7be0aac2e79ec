"""Matching the rows of the data to the ids of the weights."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import choice
from ..base.errors import InputError, listing, warn
from ..base.types import Array
from .ids import as_numbers, is_plain, locate

ALIGNMENTS = ("auto", "label", "position")
_NAMES = ("the data's index", "the weights' ids")
_BY_POSITION = (
    "Give both the same labels, or pass align='position' if the rows are already in "
    "the same order."
)
_EDGES_BY_LABEL = (
    "Index the data by those ids, or name their column with unit= in fit(). If the "
    "rows are in ascending order of id, pass align='position'."
)


def index_of(data: Any) -> pd.Index | None:
    """The row labels of pandas data; None for anything else."""
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def match_rows(
    index: pd.Index | None,
    ids: pd.Index,
    align: str = "auto",
    names: tuple[str, str] = _NAMES,
    remedy: str = _BY_POSITION,
) -> Array | None:
    """The position in `ids` of each row of the data; None if they match in order.

    Both have the same length. `index` is None for data without labels.
    """
    align = choice("align", align, ALIGNMENTS)
    if index is None and align == "label":
        raise InputError(
            "align='label' needs data with a pandas index. Pass a Series or "
            "DataFrame, or align='position'."
        )
    if index is None or align == "position" or index.equals(ids):
        return None
    unique = ids if ids.is_unique else ids.unique()
    positions = locate(index, unique)
    found = positions >= 0
    used = np.bincount(positions[found], minlength=len(ids))
    same_set = bool((used == 1).all())
    if same_set and (positions == np.arange(len(ids))).all():
        return None
    both = " and ".join(names)
    one_plain = align == "auto" and (is_plain(index) or is_plain(ids))
    if same_set and one_plain:
        raise InputError(
            f"It is ambiguous how to match {both}: they hold the same labels in "
            f"different orders ({listing(index[:4])}, ... against {listing(ids[:4])}, "
            "...), and one is just 0..n-1. Pass align='label' if the labels name the "
            "units, or align='position' if the rows are already in the same order."
        )
    if same_set:
        return positions
    if one_plain:
        return None
    if align == "auto" and not found.any():
        warn(
            f"No label is shared by {both}, so rows are matched by position. Give "
            "both the same labels, or pass align='position' to confirm."
        )
        return None
    faults = {
        f"only in {names[0]}": index[~found],
        f"only in {names[1]}": unique[used[: len(unique)] == 0],
        "repeated": [*index[index.duplicated()], *ids[ids.duplicated()]],
    }
    details = "; ".join(f"{k}: {listing(v)}" for k, v in faults.items() if len(v))
    raise InputError(f"Cannot match {both} ({details}). {remedy}")


def match_edge_ids(index: pd.Index | None, ids: pd.Index, align: str) -> Array | None:
    """`match_rows` for the sorted ids of an edge list, which has no order of rows."""
    if choice("align", align, ALIGNMENTS) != "auto":
        return match_rows(index, ids, align, remedy=_EDGES_BY_LABEL)
    if index is not None and not is_plain(index):
        return match_rows(index, ids, "label", remedy=_EDGES_BY_LABEL)
    numbers = as_numbers(ids)
    row_numbers = np.arange(len(ids))
    if numbers is not None and np.array_equal(numbers, row_numbers):
        return None
    if numbers is not None and np.array_equal(numbers, row_numbers + 1):
        warn(
            "The data's rows have no labels, so the edge list's ids 1..n are taken as "
            f"row numbers. {_EDGES_BY_LABEL}"
        )
        return None
    raise InputError(
        "The data's rows have no labels, and an edge list has no order of rows, so "
        f"nothing says which row has which of the ids {listing(ids)}. {_EDGES_BY_LABEL}"
    )


def warn_if_unsorted(index: pd.Index | None, ids: pd.Index, align: str) -> None:
    """Warn if a default index is matched by position to numbers that are not sorted."""
    if index is None or align.lower() != "auto" or not is_plain(index):
        return
    numbers = as_numbers(ids)
    if numbers is not None and not numbers.is_monotonic_increasing:
        warn(
            "The data has a default index, so its rows are matched by position to the "
            f"weights' ids, which are not in ascending order ({listing(ids)}). Index "
            "the data by those ids, or name their column with unit= in fit(). If the "
            "rows are in that order, pass align='position'."
        )


def to_weights_order(values: Array, positions: Array | None) -> Array:
    """A copy of the data's rows, in the order of the weights."""
    if positions is None:
        return values.copy()
    ordered = np.empty_like(values)
    ordered[positions] = values
    return ordered
