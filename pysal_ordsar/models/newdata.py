"""Data for predictions: matching its columns to the fit's and its rows to units."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import as_frame, choice, finite_floats
from ..base.errors import InputError, listing, warn
from ..base.types import Array
from ..inference import prediction
from ..inference.prediction import Prediction
from ..jacobian.route import Route
from ..likelihood.estimate import Fit
from ..weights.align import (
    ALIGNMENTS,
    index_of,
    is_plain,
    locate,
    match_rows,
    to_weights_order,
)
from ..weights.core import Weights, as_weights
from ..weights.shortcuts import from_geometry
from .design import Design, Layout
from .source import Source


def predict(
    fit: Fit,
    design: Design,
    source: Source | None,
    x: Any,
    w: Any,
    w2: Any,
    kind: str,
    align: str,
) -> pd.DataFrame:
    kind = choice("kind", kind, ("reduced", "trend", "blup", "loo"))
    align = choice("align", align, ALIGNMENTS)
    if w2 is not None and (kind != "blup" or fit.error_route is fit.route):
        raise InputError(
            "w2 applies only to kind='blup' for a SAC model fitted with w2."
        )
    if kind == "loo":
        if x is not None or w is not None:
            raise InputError(
                "kind='loo' predicts the sample. Leave out x and w, or use 'blup'."
            )
        return _frame(prediction.leave_one_out(fit), design.positions, design.rows)
    if x is None and w is None and kind != "blup":
        return _frame(_mean(fit, fit.x, fit.route, kind), design.positions, design.rows)

    layout, index = design.layout, index_of(x)
    if x is None and (layout.kept or w is None):
        raise InputError(
            "Predicting other units needs their regressors as x, and weights as w."
        )
    if w is None and kind == "blup":
        w, align = _joint_weights(source, x), "position"
    weights = design.weights if w is None else as_weights(w)
    if x is None:
        values = np.zeros((max(weights.n - design.basis.n, 0), len(layout.given)))
    else:
        values = _columns(layout, x if source is None else source.regressors(x))

    if w is None and kind == "trend" and not layout.lags:
        return _frame(prediction.trend(fit, layout.build(values, None)), None, index)
    observed = None
    if w is None:
        rows = _same_units(design, index, len(values), align)
    elif len(values) == weights.n and kind != "blup":
        rows = weights._match("x", x, len(values), align)
    else:
        observed, rows = _split_units(design, weights, index, len(values), align)
    if observed is None or rows is None:
        given = to_weights_order(values, rows)
    else:
        given = np.empty((weights.n, values.shape[1]))
        given[observed], given[rows] = design.given, values
    if index is None:
        index = (
            design.rows
            if w is None
            else weights.ids[slice(None) if rows is None else rows]
        )

    route = fit.route if w is None else weights._route()
    route.check(fit.rho, "The fitted rho")
    full = layout.build(given, weights._matrix)
    if kind != "blup":
        return _frame(_mean(fit, full, route, kind), rows, index)
    assert observed is not None and rows is not None
    error_route = route
    if fit.error_route is not fit.route:
        if w2 is None:
            raise InputError(
                "This model was fitted with w2. Pass w2 for all the units too."
            )
        error_route = as_weights(w2)._aligned("w", weights.ids, align)._route()
    error_route.check(fit.lam, "The fitted lambda")
    return _frame(
        prediction.conditional(fit, full, route, error_route, observed, rows),
        None,
        index,
    )


def _mean(fit: Fit, x: Array, route: Route, kind: str) -> Prediction:
    return (
        prediction.trend(fit, x)
        if kind == "trend"
        else prediction.reduced_form(fit, x, route)
    )


def _frame(
    predicted: Prediction, rows: Array | None, index: pd.Index | None
) -> pd.DataFrame:
    values = np.column_stack(predicted)
    return pd.DataFrame(
        values if rows is None else values[rows], index, predicted._fields
    )


def _columns(layout: Layout, x: Any) -> Array:
    """The columns of x in the order of the fit: by name if both have names."""
    frame, width = as_frame("x", x), len(layout.given)
    default_names = layout.given == [f"var_{j + 1}" for j in range(width)]
    unnamed = index_of(x) is None or (isinstance(x, pd.Series) and x.name is None)
    if unnamed or (layout.labels is None and default_names):
        if frame.shape[1] != width:
            raise InputError(
                f"x has {frame.shape[1]} columns. Give the fit's {width}, without the "
                f"constant: {listing(layout.given, 30)}."
            )
        return finite_floats("x", frame)
    labels = layout.given if layout.labels is None else layout.labels
    wanted = [labels[j] for j in layout.kept]
    if absent := [name for name in wanted if list(frame.columns).count(name) != 1]:
        raise InputError(
            f"x needs exactly one column for each of {listing(absent)}. Its columns "
            f"are {listing(frame.columns, 30)}."
        )
    values = np.zeros((len(frame), width))
    values[:, layout.kept] = finite_floats("x", frame[wanted])
    return values


def _same_units(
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


def _split_units(
    design: Design, weights: Weights, index: pd.Index | None, rows: int, align: str
) -> tuple[Array, Array]:
    """The positions in `weights` of the fit's units (in its order) and the new ones."""
    n, ids = design.basis.n, weights.ids
    if weights.n != n + rows or not rows:
        raise InputError(
            f"w has {weights.n:,} units. It must cover the {n:,} observed ones and "
            f"the {rows:,} new ones in x, which holds new units only."
        )
    observed, new = np.arange(n), np.arange(n, weights.n)
    if align != "position":
        fitted = design.weights.ids[design.restore(observed)]
        names = [fitted] if design.labels is None else [design.labels, fitted]
        unlabelled = index is None or (is_plain(index) and align == "auto")
        for labels in sorted(names, key=is_plain):
            observed = locate(labels, ids)
            rest = np.setdiff1d(np.arange(weights.n), observed)
            new = rest if index is None else locate(index, ids)
            if unlabelled and not np.array_equal(np.sort(new), rest):
                new = rest
            if len(rest) == rows and np.array_equal(np.sort(new), rest):
                break
        else:
            lost = [
                *labels[observed < 0],
                *([] if index is None else index[~np.isin(new, rest)]),
            ]
            raise InputError(
                f"Cannot place {listing(lost) or 'repeated ids'} among the ids of w. "
                "Label the observed and the new units as w does, or pass "
                "align='position' with the observed units first."
            )
    observed = to_weights_order(observed, design.positions)
    before = design.weights._matrix != 0
    if (
        before.multiply(weights._matrix[observed][:, observed] != 0).sum()
        < 0.3 * before.nnz
    ):
        warn(
            "Among the observed units, w has few of the links that the model was "
            "fitted on. Check that its ids, or the order of its rows, match the data."
        )
    return observed, new


def _joint_weights(source: Source | None, data: Any) -> Weights:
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
    return from_geometry(
        name, pd.concat([source.geometry, data.geometry], ignore_index=True), k
    )
