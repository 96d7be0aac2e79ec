"""From the user's y, x and w to checked arrays in the order of the weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import as_frame, count, finite_floats, flag, is_constant, one_column
from ..base.errors import InputError, listing, warn
from ..base.types import Array, Sparse
from ..inference.impacts import Term
from ..likelihood.basis import Basis
from ..weights.align import (
    index_of,
    is_plain,
    locate,
    match_rows,
    to_data_order,
    to_weights_order,
)
from ..weights.core import Weights

_MISSING = "Fill them, or let fit(formula, data, missing='drop') leave those rows out."


@dataclass(frozen=True)
class Layout:
    """How the columns that the user gave become the design matrix."""

    given: list[str]
    labels: pd.Index | None  # the pandas column labels, if there were any
    kept: list[int]  # positions in `given`, without the constants that were dropped
    lagged: list[int]  # positions in `given`
    constant: bool
    lags: int

    @property
    def dropped(self) -> list[str]:
        return [name for j, name in enumerate(self.given) if j not in self.kept]

    @property
    def names(self) -> list[str]:
        names = ["CONSTANT"] * self.constant + [self.given[j] for j in self.kept]
        for order in range(1, self.lags + 1):
            prefix = "W_" if order == 1 else f"W{order}_"
            names += [prefix + self.given[j] for j in self.lagged]
        return names

    @property
    def terms(self) -> list[Term]:
        first_lag = self.constant + len(self.kept)
        terms = []
        for column, j in enumerate(self.kept, self.constant):
            columns = [column]
            if j in self.lagged:
                first = first_lag + self.lagged.index(j)
                columns += [first + i * len(self.lagged) for i in range(self.lags)]
            terms.append(Term(self.given[j], columns))
        return terms

    def build(self, given: Array, w: Sparse) -> Array:
        parts = [np.ones((len(given), int(self.constant))), given[:, self.kept]]
        lagged = given[:, self.lagged]
        for _ in range(self.lags):
            lagged = w @ lagged
            parts.append(lagged)
        return np.hstack(parts)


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
        given[:, layout.kept] = self.basis.x[:, layout.constant :][
            :, : len(layout.kept)
        ]
        return given

    def restore(self, values: Array) -> Array:
        return to_data_order(values, self.positions)


def read_outcome(y: Any) -> tuple[Array, str]:
    """The outcome as a column of floats, and its name."""
    frame = one_column("y", y)
    unnamed = index_of(y) is None or (isinstance(y, pd.Series) and y.name is None)
    return finite_floats("y", frame, _MISSING), "dep_var" if unnamed else str(
        frame.columns[0]
    )


def make_design(
    y: Any,
    x: Any,
    weights: Weights,
    *,
    constant: bool = True,
    slx_lags: int = 0,
    slx_vars: Any = "All",
    name_x: Any = None,
    align: str = "auto",
    spatial: int = 1,
) -> Design:
    """Check x, and match it to the rows of y and both to the weights."""
    n = y.shape[0] if hasattr(y, "shape") else len(y)
    frame = None if x is None else as_frame("x", x)
    values = np.empty((n, 0)) if frame is None else finite_floats("x", frame, _MISSING)
    if len(values) != n:
        raise InputError(
            f"y has {n:,} rows but x has {len(values):,}. Use the same rows."
        )
    index, x_index = index_of(y), index_of(x)
    labels = index = x_index if index is None else index
    if index is not None and x_index is not None and n:
        order = match_rows(index, x_index, align, ("y's index", "x's index"))
        if order is not None:
            values = values[order]
        elif align != "position" and is_plain(index):
            labels = x_index
    positions = weights.match("y", labels, n, align)

    unnamed = (
        frame is None
        or index_of(x) is None
        or (isinstance(x, pd.Series) and x.name is None)
    )
    columns = None if frame is None or unnamed else frame.columns
    layout = _layout(
        values, columns, name_x, flag("constant", constant), slx_lags, slx_vars
    )
    names = layout.names
    if n <= len(names) + spatial:
        raise InputError(
            f"There are {n} rows, fewer than the {len(names) + spatial + 1} parameters "
            "(sigma^2 included). Use fewer regressors or more rows."
        )
    basis = Basis(layout.build(to_weights_order(values, positions), weights.matrix))
    if collinear := basis.collinear():
        raise InputError(
            f"The columns {listing([names[j] for j in collinear], 12)} are collinear"
            f"{'' if basis.constant is None else ' (with the constant, if need be)'}. "
            "Drop one of them; for a lagged column, leave it out of slx_vars."
        )
    return Design(weights, layout, basis, index, labels, positions)


def _layout(
    values: Array,
    labels: pd.Index | None,
    name_x: Any,
    constant: bool,
    lags: int,
    slx_vars: Any,
) -> Layout:
    width = values.shape[1]
    if name_x is None:
        name_x = [f"var_{j + 1}" for j in range(width)] if labels is None else labels
    given = [name_x] if isinstance(name_x, str) else [str(name) for name in name_x]
    if len(given) != width:
        raise InputError(
            f"name_x has {len(given)} names but x has {width} columns. Name each "
            "column, and not the constant."
        )
    flat = is_constant(values)
    varying = kept = np.flatnonzero(~flat).tolist()
    if not constant:
        # The user's own constant stands in for ours.
        kept = sorted(varying + np.flatnonzero(flat & (values[0] != 0))[:1].tolist())
    lagged = _lagged(slx_vars, given, varying)
    if not count("slx_lags", lags, 0):
        if not _means_all(slx_vars):
            warn("slx_vars has no effect while slx_lags is 0. Pass slx_lags=1.")
        lagged = []
    layout = Layout(given, labels, kept, lagged, constant, int(lags))
    if layout.dropped:
        warn(f"Dropped from x for being constant: {listing(layout.dropped)}.")
    return layout


def _means_all(slx_vars: Any) -> bool:
    return isinstance(slx_vars, str) and slx_vars.lower() == "all"


def _lagged(slx_vars: Any, given: list[str], varying: list[int]) -> list[int]:
    if _means_all(slx_vars):
        return varying
    chosen = (
        list(slx_vars)
        if np.iterable(slx_vars) and not isinstance(slx_vars, str)
        else [slx_vars]
    )
    if chosen and all(isinstance(item, bool | np.bool_) for item in chosen):
        for candidates in (varying, range(len(given))):
            if len(chosen) == len(candidates):
                return [j for j, lag in zip(candidates, chosen) if lag and j in varying]
        raise InputError(
            f"slx_vars has {len(chosen)} entries. Give one for each of "
            f"{listing([given[j] for j in varying], 30)}."
        )
    names = [str(item) for item in chosen]
    if unknown := [name for name in names if name not in given]:
        raise InputError(
            f"slx_vars names {listing(unknown)}, which x does not have. Pass 'All', a "
            f"True or False for each regressor, or names from {listing(given, 30)}."
        )
    return [j for j in varying if given[j] in names]


def share_ids(first: Weights, other: Weights) -> bool:
    """Whether two sets of weights name the same units, and so match each other."""
    named = not (is_plain(first.ids) or is_plain(other.ids))
    return named and first.n == other.n and locate(first.ids, other.ids).min() >= 0


def in_order_of(design: Design, other: Weights, align: str) -> Weights:
    """A second set of weights, with its units in the order of the design's."""
    first = design.weights
    if design.labels is None or (align == "auto" and share_ids(first, other)):
        return other.aligned("w", first.ids, align)
    positions = other.match("y", design.labels, first.n, align)
    if positions is None and design.positions is None:
        return other
    positions = np.arange(first.n) if positions is None else positions
    return other.reordered(to_weights_order(positions, design.positions))
