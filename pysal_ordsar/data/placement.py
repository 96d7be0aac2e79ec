"""Which units the rows of new data are, and where they sit in the weights."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, listing, warn
from ..base.types import Array
from ..weights.align import (
    is_plain,
    locate,
    match_rows,
    to_weights_order,
)
from ..weights.core import Weights
from ..weights.shortcuts import from_geometry
from .design import Design
from .formula_columns import Source


def same_units(
    design: Design, index: pd.Index | None, rows: int, align: str
) -> Array | None:
    """Where in the fit's weights each row of a counterfactual belongs."""
    known = design.rows if design.labels is None else design.labels
    if index is not None and align == "auto" and len(index) and not is_plain(index):
        align = "label"
    if index is not None and align == "label" and known.is_unique:
        unknown = index[locate(index, known) < 0]
        if len(unknown):
            raise InputError(
                f"x has the unknown ids {listing(unknown)}. For new units, pass "
                "weights that include them as w; else use align='position'."
            )
    if rows != len(known):
        raise InputError(
            f"x has {rows:,} rows, but the fit has {len(known):,} units and each one "
            "affects the others. Give them all, or pass w for new units."
        )
    order = match_rows(index, known, align, ("x's index", "the fit's"))
    if order is None or design.positions is None:
        return design.positions if order is None else order
    return design.positions[order]


def split_units(
    design: Design,
    source: Source | None,
    weights: Weights,
    index: pd.Index | None,
    rows: int,
    align: str,
) -> tuple[Array, Array]:
    """The positions in `weights` of the fit's units (in its order) and the new ones."""
    n, ids = design.basis.n, weights.ids
    if weights.n != n + rows or not rows:
        raise InputError(
            f"w has {weights.n:,} units. It must cover the {n:,} observed ones and "
            f"the {rows:,} new ones in x, which holds new units only."
        )
    in_order = np.arange(n), np.arange(n, weights.n)
    readings = [in_order]
    if align != "position":
        readings = _label_readings(design, source, ids, index, align)
        # Plain ids may be labels or mere row numbers. The links can tell which.
        if align == "auto" and is_plain(ids):
            readings.append(in_order)
    before = design.weights.matrix != 0
    placed = [(to_weights_order(old, design.positions), new) for old, new in readings]
    kept = [
        before.multiply(weights.matrix[old][:, old] != 0).sum() for old, _ in placed
    ]
    best = int(np.argmax(kept))
    if any(
        k == kept[best] and not np.array_equal(old, placed[best][0])
        for k, (old, _) in zip(kept, placed)
    ):
        raise InputError(
            "It is ambiguous how to match the units to the ids of w. Pass "
            "align='label', or align='position' if the observed units come first."
        )
    if kept[best] < 0.3 * before.nnz:
        warn(
            "Among the observed units, w has few of the links that the model was "
            "fitted on. Check that its ids, or the order of its rows, match the data."
        )
    return placed[best]


def _label_readings(
    design: Design,
    source: Source | None,
    ids: pd.Index,
    index: pd.Index | None,
    align: str,
) -> list[tuple[Array, Array]]:
    """Ways to find the old and the new units in `ids`: by W's labels or the data's."""
    fitted = design.weights.ids[design.restore(np.arange(design.basis.n))]
    namings = [(fitted, index)]
    if source is not None and index is not None and source.dropped_ids.index.is_unique:
        dropped = source.dropped_ids.index.get_indexer(index)
        if dropped.min() >= 0:
            namings = [(fitted, pd.Index(source.dropped_ids.iloc[dropped]))]
    if design.labels is not None:
        namings.append((design.labels, index))
    readings = []
    for old_labels, new_labels in namings:
        old = locate(old_labels, ids)
        rest = np.setdiff1d(np.arange(len(ids)), old)
        new = rest if new_labels is None else locate(new_labels, ids)
        if not np.array_equal(np.sort(new), rest):
            lost = [] if new_labels is None else list(new_labels[~np.isin(new, rest)])
            if new_labels is not None and not (
                align == "auto" and is_plain(new_labels)
            ):
                unplaced = [*old_labels[old < 0], *lost]
                continue
            new = rest
        unplaced = list(old_labels[old < 0])
        if len(old) + len(rest) == len(ids):
            readings.append((old, new))
    if not readings:
        raise InputError(
            f"Cannot place {listing(unplaced) or 'repeated ids'} among the ids of w. "
            "Label the observed and the new units as w does, or pass "
            "align='position' with the observed units first."
        )
    return readings


def joint_weights(source: Source | None, data: Any) -> Weights:
    if source is None or source.shortcut is None or not hasattr(data, "geometry"):
        raise InputError(
            "kind='blup' needs w: weights over both the observed and the new units. "
            "Only a fit with w='queen', 'rook' or 'knn' builds them from the geometry."
        )
    if data.crs != source.geometry.crs:
        raise InputError(
            "The new units have another CRS than the fit's. Use to_crs() first."
        )
    name, k = source.shortcut
    # Two points may coincide, but then their labels differ.
    again = data.geometry.to_wkb().isin(source.geometry.to_wkb()).to_numpy()
    again = again & (data.index.isin(source.geometry.index) | (name != "knn"))
    if again.any():
        raise InputError(
            f"Rows {listing(data.index[again])} were in the fit. Pass new units only, "
            "such as data.loc[result.dropped_rows], or use kind='loo'."
        )
    return from_geometry(
        name, pd.concat([source.geometry, data.geometry], ignore_index=True), k
    )
