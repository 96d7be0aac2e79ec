"""Data for a prediction: from the user's columns and rows to one checked target."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base.checks import as_frame, as_table, choice, finite_floats
from ..base.errors import InputError, listing
from ..base.types import Array, Table, WeightsLike
from ..weights.align import ALIGNMENTS, index_of, is_plain, locate, to_weights_order
from ..weights.core import Weights, as_weights
from .design import has_names
from .layout import Layout
from .placement import joint_weights, same_units, split_units
from .problem import Problem
from .units import has_column, read_units, weights_over
from .unlabelled import warn_if_reordered


@dataclass(frozen=True)
class Target:
    """What is to be predicted, in the order of its weights."""

    x: Array  # the design matrix
    rows: Array | None  # those of `x` to report, in the user's order; None is all
    index: pd.Index | None  # their labels
    weights: Weights | None = None  # None: the fit's own
    error_weights: Weights | None = None  # None: the same as `weights`
    observed: Array | None = None  # where the fit's units sit among new ones


def read_target(
    problem: Problem,
    x: Table | None,
    w: WeightsLike | None,
    w2: WeightsLike | None,
    kind: str,
    align: str,
) -> Target:
    """The sample, a counterfactual or new units, as the arguments say."""
    design, align = problem.design, choice("align", align, ALIGNMENTS)
    two_weights = problem.error_weights is not design.weights
    if w2 is not None and (kind != "blup" or not two_weights):
        raise InputError(
            "w2 applies only to kind='blup' for a SAC model fitted with w2."
        )
    if x is None and w is None and kind != "blup":
        return Target(design.basis.x, design.positions, design.rows)
    if kind == "loo":
        raise InputError(
            "kind='loo' predicts the sample. Leave out x and w, or use 'blup'."
        )
    if x is not None and problem.source is not None:
        x = as_table("x", x)
    layout = design.layout
    index = index_of(x)
    if x is None and (layout.kept or w is None):
        raise InputError(
            "Predicting other units needs their regressors as x, and weights as w."
        )
    if w is None and kind == "blup":
        w = joint_weights(problem.source, design.weights.ids, x)
        align = "position"
    weights = design.weights if w is None else as_weights(w)
    values = _values(problem, x, weights)
    if w is None and kind == "trend" and not layout.lags:
        return Target(layout.build(values, None), None, index)

    units = _units(problem, x, align)
    if units is not None and w is None:
        rows = same_units(design, units, len(values), "label")
        matrix = layout.build(to_weights_order(values, rows), weights.matrix)
        return Target(matrix, rows, index)
    if units is not None:
        return _target_by_unit(problem, values, index, units, weights, w2, kind)

    # The fit's own units keep the fit's matching, whatever their links now are.
    same_ids = weights.ids.equals(design.weights.ids) and not is_plain(weights.ids)
    if w is None or (kind != "blup" and same_ids):
        rows = same_units(design, index, len(values), align)
        if align == "auto" and isinstance(x, pd.DataFrame) and is_plain(x.index):
            warn_if_reordered(design, problem.source, x)
        matrix = layout.build(to_weights_order(values, rows), weights.matrix)
        labels = design.rows if index is None else index
        return Target(matrix, rows, labels, None if w is None else weights)
    if len(values) == weights.n and kind != "blup":
        rows = weights.match("x", x, len(values), align)
        matrix = layout.build(to_weights_order(values, rows), weights.matrix)
        return Target(matrix, rows, weights.ids if index is None else index, weights)

    observed, new = split_units(design, problem.source, weights, x, len(values), align)
    given = np.empty((weights.n, values.shape[1]))
    given[observed], given[new] = design.given, values
    error_weights = _second_weights(problem, w2, kind)
    if error_weights is not None:
        error_weights = error_weights.aligned("w", weights.ids, align)
    labels = weights.ids[new] if index is None else index
    matrix = layout.build(given, weights.matrix)
    return Target(matrix, new, labels, weights, error_weights, observed)


def _units(problem: Problem, x: Table | None, align: str) -> pd.Index | None:
    """The ids of the new rows, if the fit had ``unit=`` and they are to be used."""
    unit = None if problem.source is None else problem.source.unit
    if unit is None or align == "position" or not isinstance(x, pd.DataFrame):
        return None
    if not has_column(x, unit):
        raise InputError(
            f"The fit matched rows by unit={unit!r}, and x lacks that column. Add it, "
            "or pass align='position' if the rows are in the order of the fit's."
        )
    return read_units(x, unit)


def _target_by_unit(
    problem: Problem,
    values: Array,
    index: pd.Index | None,
    units: pd.Index,
    weights: Weights,
    w2: WeightsLike | None,
    kind: str,
) -> Target:
    """Rows with ids, under weights over them alone or over the fit's units too."""
    design = problem.design
    fitted = design.weights.ids
    again = locate(units, fitted) >= 0
    if kind != "blup" and (again.any() or locate(fitted, weights.ids).max() < 0):
        weights = weights_over(weights, units)
        return Target(design.layout.build(values, weights.matrix), None, index, weights)
    if again.any():
        raise InputError(
            f"The units {listing(units[again])} were in the fit. Pass new units only, "
            "or use kind='loo'."
        )
    everyone = fitted.append(units)
    weights = weights_over(weights, everyone)
    error_weights = _second_weights(problem, w2, kind)
    if error_weights is not None:
        error_weights = weights_over(error_weights, everyone, "w2")
    matrix = design.layout.build(np.vstack([design.given, values]), weights.matrix)
    observed, new = np.split(np.arange(weights.n), [len(fitted)])
    return Target(matrix, new, index, weights, error_weights, observed)


def _second_weights(
    problem: Problem, w2: WeightsLike | None, kind: str
) -> Weights | None:
    """The weights of the errors, where the prediction needs its own."""
    if kind != "blup" or problem.error_weights is problem.design.weights:
        return None
    if w2 is None:
        raise InputError(
            "This model was fitted with w2. Pass w2 for all the units too."
        )
    return as_weights(w2)


def _values(problem: Problem, x: Table | None, weights: Weights) -> Array:
    """The new rows of the columns that the fit was given."""
    design, source = problem.design, problem.source
    if x is None:
        new_units = max(weights.n - design.basis.n, 0)
        return np.zeros((new_units, len(design.layout.given)))
    return _columns(design.layout, x if source is None else source.regressors(x))


def _columns(layout: Layout, x: Table) -> Array:
    """The columns of x in the order of the fit: by name if both have names."""
    frame, width = as_frame("x", x), len(layout.given)
    default_names = layout.given == [f"var_{j + 1}" for j in range(width)]
    if not has_names(x) or (layout.labels is None and default_names):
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
