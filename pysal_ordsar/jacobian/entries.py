"""Chosen entries of an inverse, without forming it."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from ..base.resources import blocks, progress, tick
from ..base.types import Array, Sparse
from .pencil import Pencil, solve

_BLOCK_CELLS = 2**21


def selected_entries(
    apply: Callable[[Array], Array], components: Array, rows: Array, columns: Array
) -> Array:
    """Entries of the matrix that `apply` multiplies by, each within one component.

    The matrix is zero between components, so they share right-hand sides, and the
    number of solves is the size of the largest.
    """
    n, sizes = len(components), np.bincount(components)
    slot = np.empty(n, dtype=int)
    slot[np.argsort(components, kind="stable")] = np.arange(n) - np.repeat(
        sizes.cumsum() - sizes, sizes
    )
    entries, wanted = np.empty(len(rows)), slot[columns]
    parts = blocks(int(sizes.max()), _BLOCK_CELLS // n)
    with progress("Solving", "blocks", len(parts)):
        for part in parts:
            image = apply((slot[:, None] == np.arange(part.start, part.stop)) * 1.0)
            here = (part.start <= wanted) & (wanted < part.stop)
            entries[here] = image[rows[here], wanted[here] - part.start]
            tick("blocks")
    return entries


def diagonal(apply: Callable[[Array], Array], components: Array) -> Array:
    units = np.arange(len(components))
    return selected_entries(apply, components, units, units)


def inverse_entries(matrix: Sparse, rows: Array, columns: Array) -> Array:
    """Chosen entries of the inverse of a sparse matrix."""
    factor = Pencil(matrix, 0 * matrix, symmetric=False).factor(0.0)
    components = csgraph.connected_components(matrix, directed=False)[1]
    entries = selected_entries(lambda b: solve(factor, b), components, rows, columns)
    return entries * (components[rows] == components[columns])
