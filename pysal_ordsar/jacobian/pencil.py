"""Sparse factorisations of B + z C for many z. The only module that knows rslab."""

from typing import Any

import numpy as np
import rslab
from scipy import sparse

from ..base.resources import require_memory, tick
from ..base.types import Array, Sparse

# With z = x + ih, the determinant's phase is h times its log's derivative in x.
# Nothing is subtracted, so the step can lie far below rounding.
_COMPLEX_STEP = 1e-20
_ONE_THREAD_BELOW = 100_000  # entries in the factor

FILLS_IN = (
    "These links fill in when factored, as those of social networks and wide "
    "distance bands do. Drop the weakest links, or use a machine with more memory."
)


class Pencil:
    """B + z C on one ordering, which is found once.

    Attributes
    ----------
    base, direction : ndarray
        The entries of B and C on their joint pattern (its lower triangle, if
        symmetric).
    """

    def __init__(self, base: Sparse, direction: Sparse, symmetric: bool) -> None:
        both = base + 1j * direction
        both = sparse.tril(both, format="csc") if symmetric else both.tocsc()
        both.sort_indices()
        self.base, self.direction = both.data.real.copy(), both.data.imag.copy()
        self._step = _COMPLEX_STEP / (abs(self.direction).max(initial=0) or 1.0)
        self._rows, self._starts = both.indices, both.indptr
        # A heavy diagonal keeps the analysis from reordering rows by their values.
        both.data = np.where(np.equal(*self.positions()), 1.0, 1e-6)
        options: dict[str, Any] = {} if symmetric else {"delayed_pivots": True}
        self._analysis: Any = rslab.analyze(
            both, path="ldlt" if symmetric else "lu", ordering="amf", **options
        )
        self._threads = 1 if self._analysis.factor_nnz < _ONE_THREAD_BELOW else 0
        self.memory = self._analysis.memory_plan("complex128")["peak_bytes"]

    @property
    def entries(self) -> int:
        """The number of entries in a factor."""
        return self._analysis.factor_nnz

    def positions(self) -> tuple[Array, Array]:
        """The row and the column of each entry."""
        columns = np.arange(len(self._starts) - 1, dtype=self._rows.dtype)
        return self._rows, np.repeat(columns, np.diff(self._starts))

    def factor(self, z: complex) -> Any:
        """The factorisation of B + z C; None if that is singular."""
        return self._factor(self.base + z * self.direction)

    def differentiate(self, values: Array, change: Array) -> tuple[float, float, Any]:
        """log|det| of a matrix on this pattern, its slope along `change`, its factor."""
        factor = self._factor(values + 1j * self._step * change)
        if factor is None:
            return -np.inf, np.nan, None
        phase, log_size = factor.log_det()
        return log_size, phase.imag / phase.real / self._step, factor

    def _factor(self, values: Array) -> Any:
        task = f"Factoring the weights of {len(self._starts) - 1:,} units"
        require_memory(self.memory, task, FILLS_IN)
        tick("factorisations")
        try:
            return self._analysis.factor(values, threads=self._threads)
        except RuntimeError as error:
            if "rank-deficient" in str(error) or "singular" in str(error):
                return None
            raise


def solve(factor: Any, right: Array, transpose: bool = False) -> Array:
    """A real solution from a real or complex-step factor, for a matrix `right`."""
    if factor is None:
        return np.full(right.shape, np.nan)
    if not right.size:
        return np.empty(right.shape)
    right = np.ascontiguousarray(right, dtype=factor.dtype)
    if transpose:
        return np.column_stack([factor.solve_transpose(b.copy()).real for b in right.T])
    return factor.solve_many(right).real.copy()


def product(left: Sparse, right: Sparse) -> Sparse:
    """left @ right, refused if a few well-linked units would make it too dense."""
    left, right = left.tocsr(), right.tocsr()
    terms = np.diff(right.indptr)[left.indices].sum(dtype=float)
    entries = min(terms, float(left.shape[0]) * right.shape[1])
    require_memory(60 * entries, "Linking each unit to its neighbours' links", FILLS_IN)
    return left @ right
