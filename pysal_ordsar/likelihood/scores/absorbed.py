"""The projection P on the fixed effects, after the errors' filter.

With R the square roots of the case weights and B the errors' filter, P projects on the
columns of RBD:

    P = RBD K^-1 (RBD)',    K = D'B'R^2BD.

That is the projection on RD itself if B keeps the span of D, as in a balanced panel
whose rows of W have one sum. Otherwise it moves with lambda. Restricted ML takes
log|K| / 2 off the likelihood, and the slope of that is -tr(P H) (Harville 1974).
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ...base.types import Array, Sparse
from ...data.rows import RowStructure
from ...jacobian.factor.family import Family, Member
from ...jacobian.inverse.colouring import Colouring
from ..models.model import Model
from ..process import Process


class FilteredGram:
    """X'B'R^2BX for sparse columns X, at any lambda of B = I - sum(lambda_j W_j)."""

    def __init__(self, columns: list[Sparse], dense: bool) -> None:
        """`columns` holds RX, and then each R W_j X."""
        self._pairs = list(combinations_with_replacement(range(len(columns)), 2))
        products = [columns[i].T @ columns[j] for i, j in self._pairs]
        self.family = Family([(p + p.T) / 2 for p in products], dense)

    def coefficients(self, lam: Array) -> tuple[Array, Array]:
        """Those of the family's member at lambda, and their slopes in each lambda."""
        first, second = np.transpose(self._pairs)
        times = np.where(first == second, 1, 2)
        c, slopes = np.append(1, -lam), -np.eye(len(lam), len(lam) + 1, 1)
        rates = slopes[:, first] * c[second] + c[first] * slopes[:, second]
        return times * c[first] * c[second], times * rates


class Absorbed:
    """The fixed effects of some rows: all that does not depend on the coefficients.

    `with_units` puts the unit effects among the probes, even if they could stay apart.
    """

    def __init__(self, model: Model, rows: RowStructure, with_units: bool) -> None:
        self.model, self.rows = model, rows
        self.moves = model.has_error and rows.fixed and not model.keeps_effects
        # A static H links no two rows of a unit, so unit effects need only diag H.
        self.units_apart = rows.unit_effects and not (self.moves or with_units)

    @cached_property
    def columns(self) -> Sparse:
        """RD, with independent columns of length 1."""
        dummies = self.rows.dummies
        return sparse.csr_array(sparse.hstack([dummies.units, dummies.others]))

    @cached_property
    def gram(self) -> FilteredGram:
        rows, error = self.rows, self.model.processes()[1]
        scale = sparse.diags_array(rows.scaled(np.ones(rows.n)))
        unscaled = scale.power(-1) @ self.columns
        lagged = [scale @ rows.over_rows(w) @ unscaled for w in error.matrices]
        return FilteredGram([self.columns, *lagged], error.routes[0].name == "spectral")

    @cached_property
    def log_volume_at_zero(self) -> float:
        unfiltered = np.eye(1, len(self.gram.family.matrices))[0]
        return self.gram.family.at(unfiltered).logdet / 2

    @cached_property
    def colouring(self) -> Colouring:
        """Over the effects, less the units' if those are dealt with apart."""
        size = self.rows.absorbed - self.rows.units * self.units_apart
        return Colouring(size, self.rows.n, self._links)

    def _links(self) -> Sparse:
        columns = abs(self.columns[:, -self.colouring.size :])
        return columns.T @ self.model.links_over_rows() @ columns

    @cached_property
    def unit_share(self) -> float | None:
        """tr(P H) / tr H for the unit effects, if it is one number for every H."""
        rows = self.rows
        if not self.units_apart:
            return 0.0
        if rows.shares_w:
            return 1 / rows.periods
        return None if np.ptp(rows.unit_leverage) > 1e-12 else rows.unit_leverage[0]


class Projection:
    """P at given coefficients of the errors."""

    def __init__(self, absorbed: Absorbed, error: Process) -> None:
        self.absorbed, self._rows, self._error = absorbed, absorbed.rows, error

    @cached_property
    def _gram(self) -> Member:
        gram = self.absorbed.gram
        coefficients, slopes = gram.coefficients(self._error.coefficients)
        return gram.family.at(coefficients, list(slopes))

    def filter(self, values: Array) -> Array:
        """RB times the values."""
        return self._rows.scaled(self._error.filtered(values))

    def unfilter(self, values: Array) -> Array:
        return self._error.solve(self._rows.unscaled(values))

    def _fitted(self, values: Array) -> Array:
        """RBD K^-1 (RD)' times the values."""
        columns = self.absorbed.columns
        effects = columns @ self._gram.solve(columns.T @ values)
        return self.filter(self._rows.unscaled(effects))

    def remove(self, values: Array) -> Array:
        """I - P times the values."""
        rows = self._rows
        if not self.absorbed.moves:
            return rows.demeaned(values)
        back = rows.unscaled(self._error.filtered(rows.scaled(values), transpose=True))
        return values - self._fitted(back)

    def effects_in(self, values: Array) -> Array:
        """The fixed effects that generalised least squares finds in each column."""
        return values - self.unfilter(self.remove(self.filter(values)))

    def factors(self, colours: int, draw: int) -> Iterator[tuple[Array, Array]]:
        """Blocks L and R whose LR' sum to P, but for units that are dealt with apart.

        With few effects that is exact. Otherwise each column stands for the many
        effects of one colour.
        """
        for z in self.absorbed.colouring.probes(colours, draw):
            columns = self._rows.dummies.orthonormal(z)
            if self.absorbed.moves:
                yield self.filter(self._rows.unscaled(columns)), self._fitted(columns)
            else:
                yield columns, columns

    @property
    def log_volume(self) -> float:
        """Half of log|K| less its value at lambda = 0, for effects that move."""
        return self._gram.logdet / 2 - self.absorbed.log_volume_at_zero

    @property
    def error_traces(self) -> Array:
        """tr(P H_j) for each lambda, for effects that move."""
        return -self._gram.slopes / 2
