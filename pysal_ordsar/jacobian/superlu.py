"""SciPy's SuperLU, for the ordering and the factors that it hands out."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..base.types import Array, Sparse

_HUB = 10  # times the mean number of links
_LEAST_PIVOT = 0.1  # of its column's largest entry, for the diagonal to be kept
_SAME_ORDER_BOTH_WAYS = {"SymmetricMode": True}


def minimum_degree(pattern: Sparse) -> Array:
    """An order with little fill. Hubs go last, as they make the search for it slow."""
    degrees = np.diff(pattern.indptr)
    is_hub = degrees > _HUB * degrees.mean()
    others = np.flatnonzero(~is_hub)
    dominant = sparse.eye_array(len(others)) + 1e-9 * pattern[others][:, others]
    # The ordering comes only with factors, and ones that drop everything are cheap.
    places = linalg.spilu(
        _narrowed(dominant),
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options=_SAME_ORDER_BOTH_WAYS,
    ).perm_c
    return np.concatenate([others[np.argsort(places)], np.flatnonzero(is_hub)])


def factor_in_order(matrix: Sparse) -> Any:
    """LU with rows exchanged only where stability demands; None if singular."""
    try:
        return linalg.splu(
            _narrowed(matrix),
            permc_spec="NATURAL",
            diag_pivot_thresh=_LEAST_PIVOT,
            options=_SAME_ORDER_BOTH_WAYS,
        )
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise


def _narrowed(matrix: Sparse) -> Sparse:
    narrow = sparse.csc_array(matrix)
    narrow.indices = narrow.indices.astype(np.intc)
    narrow.indptr = narrow.indptr.astype(np.intc)
    return narrow
