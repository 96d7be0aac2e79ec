"""Which units the rows of new data are: the fit's own, others, or new ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.checks import as_table
from ...base.errors import InputError, listing
from ...base.types import Array, Table
from ...weights.align import index_of, is_plain, locate, to_weights_order
from ...weights.core import Weights, as_weights
from ..design import Design
from ..networks import Member, Members
from ..problem import Problem
from ..tables.units import has_column, read_units, weights_over
from .new_columns import new_values
from .placement import joint_weights, same_units, split_units
from .target import NewData, Target
from .unlabelled import warn_if_reordered


def place_units(problem: Problem, new: NewData, kind: str, align: str) -> Target:
    """The rows of a cross-section. The target's `x` is still the given columns."""
    design = problem.design
    given = design.members.others(new.w, new.w2).map(as_weights)
    if new.w is None and kind == "blup" and problem.networks:
        raise InputError("kind='blup' needs w: each network over all the units.")
    if new.x is not None and problem.source is not None:
        new = new._replace(x=as_table("x", new.x))
    if new.x is None and (design.columns.kept or new.w is None):
        raise InputError(
            "Predicting other units needs their regressors as x, and weights as w."
        )
    leading, *others = design.members
    if new.w is None and kind == "blup":
        given[leading] = joint_weights(problem.source, design.weights.ids, new.x)
        align = "position"
    target, first, units = _place(problem, new, given.get(leading), kind, align)

    is_own = first is None or first.ids.equals(design.weights.ids)
    if is_own and target.x.shape == design.given.shape:  # they keep what x lacks
        target = replace(target, x=np.where(np.isnan(target.x), design.given, target.x))
    if first is None:
        return target
    members = Members({leading: first})
    for member in others:
        if member in given:
            members[member] = _beside(first, member, given[member], units, align)
        elif design.members[member] is design.weights:
            members[member] = first
        elif kind == "blup":
            raise InputError(
                "This model was fitted with w2. Pass w2 for all the units too."
            )
    return replace(target, members=members)


def _place(
    problem: Problem, new: NewData, w: Weights | None, kind: str, align: str
) -> tuple[Target, Weights | None, pd.Index | None]:
    """The rows by the first W; that in their order; and any ids from ``unit=``."""
    design, source, x = problem.design, problem.source, new.x
    columns, index, weights = design.columns, index_of(x), w or design.weights
    read = x if x is None or source is None else source.read(x)[0]
    values = new_values(problem, read, new, align, max(weights.n - design.basis.n, 0))
    has_groups = not np.isnan(values[:, : columns.width]).any()
    if w is None and kind == "trend" and not columns.lags and has_groups:
        return Target(values, None, index), None, None

    units = _units(problem, x, align)
    if units is not None and w is not None:
        target, units = _target_by_unit(design, values, index, units, w, kind)
        return target, weights_over(w, units), units
    # The fit's own units keep the fit's matching, whatever their links now are.
    same_ids = weights.ids.equals(design.weights.ids) and not is_plain(weights.ids)
    if units is not None:
        rows, labels = same_units(design, units, len(values), "label"), design.rows
    elif w is None or (kind != "blup" and same_ids):
        rows, labels = same_units(design, index, len(values), align), design.rows
        if align == "auto" and isinstance(x, pd.DataFrame) and is_plain(x.index):
            warn_if_reordered(design, source, x)
    elif len(values) == w.n and kind != "blup":
        rows, labels = w.match("x", x, len(values), align), w.ids
    else:
        observed, rows = split_units(design, source, w, x, len(values), align)
        given = np.empty((w.n, values.shape[1]))
        given[observed], given[rows] = design.given, values
        labels = w.ids[rows] if index is None else index
        return Target(given, rows, labels, observed=observed), w, None
    labels = labels if index is None else index
    return Target(to_weights_order(values, rows), rows, labels), w, None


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
    design: Design,
    values: Array,
    index: pd.Index | None,
    units: pd.Index,
    weights: Weights,
    kind: str,
) -> tuple[Target, pd.Index]:
    """Rows with ids, alone or after the fit's units, and the ids that W must span."""
    fitted = design.weights.ids
    again = locate(units, fitted) >= 0
    if kind != "blup" and (again.any() or locate(fitted, weights.ids).max() < 0):
        return Target(values, None, index), units
    if again.any():
        raise InputError(
            f"The units {listing(units[again])} were in the fit. Pass new units only, "
            "or use kind='loo'."
        )
    given = np.vstack([design.given, values])
    observed, new = np.split(np.arange(len(given)), [len(fitted)])
    return Target(given, new, index, observed=observed), fitted.append(units)


def _beside(
    first: Weights, member: Member, other: Weights, units: pd.Index | None, align: str
) -> Weights:
    """A further W, with its units in the order of the first."""
    if (
        units is None and member.name is not None
    ):  # networks share their ids if they can
        other = other.covering(first.ids)
        if align != "position" and locate(first.ids, other.ids).min() >= 0:
            units = first.ids
    if units is None:
        return other.aligned("w", first.ids, align)
    return weights_over(other, units, str(member))
