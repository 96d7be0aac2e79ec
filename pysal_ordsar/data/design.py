"""The design matrix, checked and in the order of the weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base.arrow import is_arrow_table, is_named_column
from ..base.checks import as_frame, finite_floats
from ..base.errors import InputError, listing
from ..base.types import Array, Table
from ..weights.align import (
    index_of,
    is_plain,
    locate,
    match_rows,
    to_data_order,
    to_weights_order,
)
from ..weights.core import Weights
from .basis import Basis
from .layout import Layout, Regressors, choose_layout

MISSING = "Fill them, or let fit(formula, data, missing='drop') leave those rows out."


@dataclass(frozen=True)
class Design:
    """The regressors of a model, and where the data's rows sit in the weights."""

    weights: Weights
    layout: Layout
    basis: Basis
    index: pd.Index | None  # of the outcome, if it or x had one
    labels: pd.Index | None  # the index that says most about the units
    positions: Array | None

    @property
    def rows(self) -> pd.Index:
        """Labels for output, in the order of the data."""
        return self.weights.ids if self.index is None else self.index

    @property
    def given(self) -> Array:
        """The user's columns in the order of the weights; zero where dropped."""
        layout = self.layout
        given = np.zeros((self.basis.n, len(layout.given)))
        first = int(layout.constant)
        given[:, layout.kept] = self.basis.x[:, first : first + len(layout.kept)]
        return given

    def restore(self, values: Array) -> Array:
        return to_data_order(values, self.positions)


def make_design(
    y: Table,
    x: Table | None,
    weights: Weights,
    regressors: Regressors,
    align: str,
    spatial: int = 1,
    name: str = "y",
) -> Design:
    """Check x, and match it to the rows of y and both to the weights.

    `spatial` is the number of coefficients that the model adds to those of x, and
    `name` is the argument that gave y.
    """
    n = len(as_frame(name, y))
    frame = pd.DataFrame(index=range(n)) if x is None else as_frame("x", x)
    values = finite_floats("x", frame, MISSING)
    if len(values) != n:
        raise InputError(
            f"{name} has {n:,} rows but x has {len(values):,}. Use the same rows."
        )
    index, x_index = index_of(y), index_of(x)
    labels = index = x_index if index is None else index
    if index is not None and x_index is not None and n:
        order = match_rows(index, x_index, align, (f"{name}'s index", "x's index"))
        if order is not None:
            values = values[order]
        elif align != "position" and is_plain(index):
            labels = x_index
    positions = weights.match(name, labels, n, align)
    layout = choose_layout(values, frame.columns if has_names(x) else None, regressors)
    matrix = layout.build(to_weights_order(values, positions), weights.matrix)
    basis = checked_basis(matrix, layout.names, spatial)
    return Design(weights, layout, basis, index, labels, positions)


def has_names(table: Table | None) -> bool:
    """Whether the user named the columns."""
    if isinstance(table, pd.Series):
        return table.name is not None
    is_arrow = is_arrow_table(table) or is_named_column(table)
    return is_arrow or isinstance(table, pd.DataFrame)


def checked_basis(matrix: Array, names: list[str], spatial: int) -> Basis:
    """The basis of a design matrix that has enough rows and no redundant column."""
    if len(matrix) <= len(names) + spatial:
        raise InputError(
            f"There are {len(matrix)} rows, fewer than the {len(names) + spatial + 1} "
            "parameters (sigma^2 included). Use fewer regressors or more rows."
        )
    basis = Basis(matrix)
    if collinear := basis.collinear():
        raise InputError(
            f"The columns {listing([names[j] for j in collinear], 12)} are collinear"
            f"{'' if basis.constant is None else ' (with the constant, if need be)'}. "
            "Drop one of them; for a lagged column, leave it out of slx_vars."
        )
    return basis


def share_ids(first: Weights, other: Weights) -> bool:
    """Whether two sets of weights name the same units, and so match each other."""
    named = not (is_plain(first.ids) or is_plain(other.ids))
    return named and first.n == other.n and locate(first.ids, other.ids).min() >= 0


def in_order_of(design: Design, other: Weights, align: str) -> Weights:
    """A second set of weights, with its units in the order of the design's."""
    first = design.weights
    if other.n != first.n:
        raise InputError(
            f"w has {first.n:,} units but w2 has {other.n:,}. Build both from the "
            "same rows."
        )
    if design.labels is None or (align == "auto" and share_ids(first, other)):
        return other.aligned("w", first.ids, align)
    positions = other.match("y", design.labels, first.n, align)
    if positions is None and design.positions is None:
        return other
    positions = np.arange(first.n) if positions is None else positions
    return other.reordered(to_weights_order(positions, design.positions))
