"""Sparse factorisations of B + z C for many z. The only module that knows rslab."""

from functools import cached_property
from typing import Any

import numpy as np
import rslab
from scipy import sparse

from ..base.resources import require_memory, tick
from ..base.types import Array, Sparse
from .structure import entry_rows

# With z = x + ih, the determinant's phase is h times its log's derivative in x.
# Nothing is subtracted, so the step can lie far below rounding.
_COMPLEX_STEP = 1e-20
# rslab can multiply large complex blocks as real products whose rounding swamps so
# small a step. No block reaches this threshold for it; a huge one wraps round to nil.
_NEVER_SPLIT = 2**24
_RESIDUAL = 1e-12  # the largest backward error accepted of a solve
_ONE_THREAD_BELOW = 100_000  # entries in the factor
_COLUMNWISE_UP_TO = 10_000  # entries in the matrix

FILLS_IN = (
    "These links fill in when factored, as those of social networks and wide "
    "distance bands do. Drop the weakest links, or study a part of the network."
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
        # A heavy diagonal keeps the analysis from reordering rows by their values.
        self._pattern, self._symmetric = both, symmetric
        on_diagonal = np.equal(*self.positions())
        both.data = np.where(on_diagonal, 1.0, 1e-6)
        self._columnwise = not symmetric and both.nnz <= _COLUMNWISE_UP_TO
        if self._columnwise:
            self._analysis: Any = self._pivoting
        else:
            path = "ldlt" if symmetric else "lu"
            options: dict[str, Any] = {"complex_split_min_ratio": _NEVER_SPLIT}
            if symmetric and (abs(self.base[on_diagonal]) == 1).all():
                options["scaling"] = "identity"  # already equilibrated
            self._analysis = rslab.analyze(both, path=path, ordering="amf", **options)
        self.memory = self._analysis.memory_plan("complex128")["peak_bytes"]

    @cached_property
    def _pivoting(self) -> Any:
        """KLU, which may pivot anywhere but is slow where the factors fill in."""
        return rslab.analyze(self._pattern, path="klu", pivot_threshold=1.0)

    @property
    def entries(self) -> int:
        """The number of entries in a factor."""
        return self._analysis.factor_nnz

    @property
    def operations(self) -> float:
        """The arithmetic in one factorisation, counted only for large matrices."""
        return (
            0 if self._columnwise else self._analysis.estimate_memory()["factor_flops"]
        )

    def positions(self) -> tuple[Array, Array]:
        """The row and the column of each entry."""
        return self._pattern.indices, entry_rows(self._pattern)

    def factor(self, z: complex) -> Any:
        """The factorisation of B + z C; None if that is singular."""
        return self._factor(self.base + z * self.direction)

    def differentiate(self, values: Array, change: Array) -> tuple[float, float, Any]:
        """log|det| for these entries, its slope along `change`, and the factor."""
        factor = self._factor(values + 1j * self._step * change)
        if factor is None:
            return -np.inf, np.nan, None
        phase, log_size = factor.log_det()
        return log_size, phase.imag / phase.real / self._step, factor

    def _factor(self, values: Array) -> Any:
        task = f"Factoring the weights of {self._pattern.shape[0]:,} units"
        require_memory(self.memory, task, FILLS_IN)
        tick("factorisations")
        if not self._columnwise:
            # 0 means every core. The factors do not depend on it.
            threads = 1 if self.entries < _ONE_THREAD_BELOW else 0
            factor = _unless_singular(self._analysis, values, threads=threads)
            if self._symmetric or self._solves(factor, values):
                return factor
        return _unless_singular(self._pivoting, values)

    def _solves(self, factor: Any, values: Array) -> bool:
        """Whether a solve checks out. The supernodal LU can blow up and not say so."""
        if factor is None:
            return False
        pattern = self._pattern
        matrix = sparse.csc_array(
            (values, pattern.indices, pattern.indptr), pattern.shape
        )
        right = np.random.default_rng(0).standard_normal(pattern.shape[0])
        image = factor.solve(right.astype(values.dtype))
        # A complex step is far smaller than the rest, so it is judged on its own scale.
        a, a_step = _largest_parts(values)
        x, x_step = _largest_parts(image)
        error, step_error = _largest_parts(matrix @ image - right)
        step_scale = a * x_step + a_step * x
        return error <= _RESIDUAL * a * x and step_error <= _RESIDUAL * step_scale


def _largest_parts(values: Array) -> tuple[float, float]:
    """The largest real part and the largest imaginary part, in size."""
    return abs(values.real).max(), abs(values.imag).max()


def _unless_singular(analysis: Any, values: Array, **settings: int) -> Any:
    try:
        return analysis.factor(values, **settings)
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
