"""Data for predictions: from the user's columns and rows to a table of results."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import as_frame, choice, finite_floats
from ..base.errors import InputError, listing
from ..base.types import Array
from ..inference import prediction
from ..inference.prediction import Prediction
from ..jacobian.route import Route
from ..likelihood.estimate import Fit
from ..weights.align import (
    ALIGNMENTS,
    index_of,
    is_plain,
    to_weights_order,
)
from ..weights.core import as_weights
from .design import Design, Layout
from .source import Source
from .units import joint_weights, same_units, split_units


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
        w, align = joint_weights(source, x), "position"
    weights = design.weights if w is None else as_weights(w)
    if x is None:
        values = np.zeros((max(weights.n - design.basis.n, 0), len(layout.given)))
    else:
        values = _columns(layout, x if source is None else source.regressors(x))

    if w is None and kind == "trend" and not layout.lags:
        return _frame(prediction.trend(fit, layout.build(values, None)), None, index)
    observed = None
    # The fit's own units keep the fit's matching, whatever their links now are.
    own_units = w is None or (
        kind != "blup"
        and weights.ids.equals(design.weights.ids)
        and not is_plain(weights.ids)
    )
    if own_units:
        rows = same_units(design, index, len(values), align)
    elif len(values) == weights.n and kind != "blup":
        rows = weights.match("x", x, len(values), align)
    else:
        observed, rows = split_units(design, source, weights, index, len(values), align)
    if observed is None or rows is None:
        given = to_weights_order(values, rows)
    else:
        given = np.empty((weights.n, values.shape[1]))
        given[observed], given[rows] = design.given, values
    if index is None:
        index = (
            design.rows
            if own_units
            else weights.ids[slice(None) if rows is None else rows]
        )

    route = fit.route if w is None else weights.decomposition.route()
    route.check(fit.rho, "The fitted rho")
    full = layout.build(given, weights.matrix)
    if kind != "blup":
        return _frame(_mean(fit, full, route, kind), rows, index)
    assert observed is not None and rows is not None
    error_route = route
    if fit.error_route is not fit.route:
        if w2 is None:
            raise InputError(
                "This model was fitted with w2. Pass w2 for all the units too."
            )
        error_route = (
            as_weights(w2).aligned("w", weights.ids, align).decomposition.route()
        )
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
