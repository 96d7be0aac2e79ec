"""Matching the rows of the data to the ids of the weights."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import choice
from ..base.errors import InputError, listing, warn
from ..base.types import Array

ALIGNMENTS = ("auto", "label", "position")


def index_of(data: Any) -> pd.Index | None:
    """The row labels of pandas data; None for anything else."""
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def as_text(labels: pd.Index) -> pd.Index:
    """Labels as text, so that a GAL file's "7" matches 7 and 7.0."""
    if labels.dtype.kind == "f" and not labels.hasnans and (labels % 1 == 0).all():
        labels = labels.astype("int64")
    return pd.Index(list(map(str, labels.tolist())), dtype=object)


def is_plain(labels: pd.Index) -> bool:
    """Whether the labels are exactly 0..n-1 in order, which says nothing of units."""
    plain = pd.RangeIndex(len(labels))
    if labels.dtype.kind in "iuf":
        return labels.equals(plain)
    return str(labels[0]) == "0" and as_text(labels).equals(as_text(plain))


def locate(labels: pd.Index, ids: pd.Index) -> Array:
    """The position of each label among unique `ids`, or -1."""
    if labels.dtype.kind in "iu" and ids.dtype.kind in "iu":
        return ids.get_indexer(labels)
    return as_text(ids).get_indexer(as_text(labels))


def match_rows(
    index: pd.Index | None,
    ids: pd.Index,
    align: str = "auto",
    names: tuple[str, str] = ("the data's index", "the weights' ids"),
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
    raise InputError(
        f"Cannot match {both} ({details}). Give both the same labels, or pass "
        "align='position' if the rows are already in the same order."
    )


def to_weights_order(values: Array, positions: Array | None) -> Array:
    """A copy of the data's rows, in the order of the weights."""
    if positions is None:
        return values.copy()
    ordered = np.empty_like(values)
    ordered[positions] = values
    return ordered


def to_data_order(values: Array, positions: Array | None) -> Array:
    """A copy of rows in the weights' order, in the order of the data."""
    return values.copy() if positions is None else values[positions]
