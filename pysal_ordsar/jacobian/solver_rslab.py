"""The fast solver: supernodal LDL' and LU. The only module that knows rslab."""

from functools import cached_property
from typing import Any

import numpy as np
import rslab

from ..base.threads import on_interrupt, thread_budget
from ..base.types import Array, Sparse
from .solver import Factors, Ordering, solves
from .structure import entry_rows

# rslab can multiply large complex blocks as real products whose rounding swamps the
# complex step. No block reaches this threshold for it; a huge one wraps round to nil.
_NEVER_SPLIT = 2**24
_NEVER_PARALLEL = 2**60
_COLUMNWISE_UP_TO = 10_000  # entries in the matrix


class RslabFactors(Factors):
    def __init__(self, native: Any) -> None:
        self._native = native

    def log_det(self) -> complex:
        phase, log_size = self._native.log_det()
        return complex(log_size, np.arctan(phase.imag / phase.real))

    def solve(self, right: Array, transpose: bool = False) -> Array:
        if transpose:
            columns = [self._native.solve_transpose(b.copy()) for b in right.T]
            return np.column_stack(columns)
        return self._native.solve_many(np.ascontiguousarray(right))

    def is_definite(self) -> bool:
        positive, _, _ = self._native.inertia
        return positive == self._native.n


class RslabOrdering(Ordering):
    def __init__(self, pattern: Sparse, symmetric: bool) -> None:
        super().__init__(pattern, symmetric)
        on_diagonal = pattern.indices == entry_rows(pattern)
        # A heavy diagonal keeps the analysis from reordering rows by their values.
        self._neutral = self.matrix(np.where(on_diagonal, 1.0, 1e-6))
        self._columnwise = not symmetric and pattern.nnz <= _COLUMNWISE_UP_TO
        if self._columnwise:
            self._analysis = self._pivoting
            return
        options: dict[str, Any] = {"complex_split_min_ratio": _NEVER_SPLIT}
        if symmetric and (abs(pattern.data[on_diagonal]) == 1).all():
            options["scaling"] = "identity"  # already equilibrated
        self._analysis = rslab.analyze(
            self._neutral,
            path="ldlt" if symmetric else "lu",
            ordering="amf",
            threads=thread_budget(),
            **options,
        )

    @cached_property
    def _pivoting(self) -> Any:
        """KLU, which may pivot anywhere but is slow where the factors fill in."""
        return rslab.analyze(
            self._neutral, path="klu", pivot_threshold=1.0, parallel=False
        )

    @property
    def entries(self) -> int:
        return self._analysis.factor_nnz

    @cached_property
    def operations(self) -> float:
        if self._columnwise:
            return 0
        return self._analysis.estimate_memory()["factor_flops"]

    def memory(self, threads: int) -> float:
        settings = {} if self._columnwise else {"threads": threads}
        return self._analysis.memory_plan("complex128", **settings)["peak_bytes"]

    def factor(self, values: Array, threads: int) -> Factors | None:
        if not self._columnwise:
            # The factors do not depend on the number of threads.
            settings = {"threads": threads}
            if threads == 1:  # or else solves would use rslab's pool of every core
                settings["solve_par_min_work"] = _NEVER_PARALLEL
            factors = _unless_singular(self._analysis, values, **settings)
            if self.symmetric or solves(factors, self.matrix(values)):
                return factors
        return _unless_singular(self._pivoting, values)


def _unless_singular(analysis: Any, values: Array, **settings: int) -> Factors | None:
    interrupt = rslab.Interrupt()
    on_interrupt(interrupt.cancel)
    try:
        return RslabFactors(analysis.factor(values, interrupt=interrupt, **settings))
    except RuntimeError as error:
        if "rank-deficient" in str(error) or "singular" in str(error):
            return None
        raise
