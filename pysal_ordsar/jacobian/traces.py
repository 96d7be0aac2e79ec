"""Traces of products with sparse inverses, each as the slope of one determinant."""

import numpy as np
from scipy import sparse

from ..base.errors import TooLargeError, warn
from ..base.types import Sparse
from .pencil import Pencil, product
from .structure import identity

# Two matrices are coupled so faintly that neither's pivots feel the other.
_FAINT = 2.0**-100
# A trace over its terms' sizes is about a condition number squared. Up to the first
# of these, B'B keeps six digits. Up to the second, B itself keeps three.
_SQUARING_IS_SAFE = 1e10
_SOLVING_IS_SAFE = 1e26


def trace_solve(top: Sparse, bottom: Sparse, symmetric: bool = False) -> float:
    """tr(top bottom^-1), the slope of log|bottom + z top| at zero (Jacobi)."""
    pencil = Pencil(bottom, top, symmetric)
    return pencil.point(pencil.base, pencil.direction)[1]


def trace_gram(left: Sparse, right: Sparse, bottom: Sparse) -> float:
    """tr((left bottom^-1)' (right bottom^-1))."""
    cross = product(left.T, right)
    trace = _by_squaring((cross + cross.T) / 2, product(bottom.T, bottom))
    if trace is None:
        trace = coupled_trace(bottom.T, cross, bottom, identity(bottom.shape[0]))
    return trace


def gram_trace(w: Sparse, rho: float) -> float:
    """tr G'G, for G = W A^-1 and any W."""
    a = identity(w.shape[0]) - rho * w
    try:
        cross = product(w.T, w)
        cross.sort_indices()  # which the sums keep, and are faster for
        trace = _by_squaring(cross, a - rho * w.T + rho**2 * cross)
    except TooLargeError:  # a hub makes A'A dense though A is not
        trace = None
    return coupled_trace(a.T, w, a, w.T) if trace is None else trace


def coupled_trace(first: Sparse, upper: Sparse, second: Sparse, lower: Sparse) -> float:
    """tr(first^-1 upper second^-1 lower), with no product of matrices formed.

    By Schur's formula it is minus the mixed derivative, at zero, of the
    log-determinant of [[first, s upper], [t lower, second]].
    """
    faint = _FAINT / _size(lower)
    base = sparse.block_array([[first, None], [faint * lower, second]])
    change = sparse.block_array([[None, upper], [0 * lower, None]])
    trace = -trace_solve(change, base) / faint
    terms = _size(upper) * _size(lower) / (_size(first) * _size(second))
    if abs(trace) > _SOLVING_IS_SAFE * terms:
        warn(
            "I - rho W magnifies some shocks more than 1e13 times, so the standard "
            "errors may have lost their precision. Check that such explosive "
            "dependence is meant, or scale the weights down."
        )
    return trace


def coupled_symmetric_trace(
    first: Sparse, upper: Sparse, second: Sparse, lower: Sparse
) -> float:
    """`coupled_trace` for symmetric `first` and `second`, at half the cost.

    The corner s upper + t lower' is mirrored, which doubles the mixed derivative.
    """
    faint = _FAINT / _size(lower)
    base = sparse.block_array([[first, None], [faint * lower, second]])
    change = sparse.block_array([[None, 0 * upper], [upper.T, None]])
    return -trace_solve(change, base, symmetric=True) / (2 * faint)


def _by_squaring(cross: Sparse, gram: Sparse) -> float | None:
    """tr(cross gram^-1) for gram = B'B; None if its squared condition spoils that."""
    # Both are symmetric. Transposing gives a pencil the columns that it wants.
    trace = trace_solve(cross.T, gram.T, symmetric=True)
    accurate = abs(trace) * _size(gram) <= _SQUARING_IS_SAFE * _size(cross)
    return trace if accurate else None


def _size(matrix: Sparse) -> float:
    return float(np.abs(matrix.data).max(initial=0)) or 1.0
