"""Regimes that are each fitted alone, on the links inside them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.types import Array, Sparse
from .design import Design, checked_basis
from .networks import Members
from .problem import Problem
from .rows import RowStructure
from .tables.units import isolated


def by_regime(problem: Problem) -> list[Problem]:
    """A problem for each. Lags of the regressors still cross the borders."""
    design, regimes = problem.design, problem.design.columns.regimes
    assert regimes is not None
    whole = replace(design.columns, regimes=None)
    matrix = whole.build(design.given, design.members.matrices)
    # To each part, a lagged column is one more regressor.
    names = whole.names[whole.constant :]
    columns = replace(
        whole, given=names, labels=None, kept=list(range(len(names))), lagged=[], lags=0
    )
    parts = []
    for code, label in enumerate(regimes.labels):
        rows = design.regime == code
        try:
            weights = design.weights.subset(rows)
            basis = checked_basis(matrix[rows], columns.names, 1, _part(design, rows))
        except InputError as error:
            raise InputError(f"In regime {label!r}: {error}") from None
        given = matrix[rows][:, whole.constant :]
        if design.basis.rows.is_weighted:
            given = np.column_stack([given, design.given[rows, -1]])
        index = design.rows[design.restore(rows)]
        positions = design.restore(rows.cumsum() - 1)[design.restore(rows)]
        own = Design(
            Members.of(weights), columns, basis, given, index, index, positions
        )
        part = Problem(own, problem.y[rows], problem.y_type, problem.name_y)
        islands = index[own.restore(isolated(design.weights, rows, weights))]
        parts.append(replace(part, new_islands=islands))
    return parts


def _part(design: Design, chosen: Array) -> RowStructure:
    scale = design.basis.rows.sqrt_weights
    return RowStructure(int(chosen.sum()), None if scale is None else scale[chosen])


def embedded(problem: Problem, parts: list[Problem]) -> list[Sparse]:
    """Each part's weights among all the units."""
    matrices = []
    for code, part in enumerate(parts):
        rows = np.flatnonzero(problem.design.regime == code)
        place = sparse.eye_array(len(problem.y), format="csr")[rows]
        matrices.append(
            (place.T @ part.weights.matrix @ place).tocsr().sorted_indices()
        )
    return matrices
