"""The owner of all work on one W, and the choice between the two routes."""

from functools import cached_property

from ..base.checks import choice
from ..base.resources import fits_in_memory
from ..base.types import Sparse
from .route import Route
from .sparse import SparseRoute
from .spectral import SpectralRoute, dense_memory, require_dense
from .spectrum import Spectrum, find_spectrum
from .structure import Structure

METHODS = {
    "auto": "auto",
    "full": "spectral",
    "ord": "spectral",
    "eigen": "spectral",
    "LU": "sparse",
    "sparse": "sparse",
}
_SPECTRAL_UP_TO = 300  # rows
_DENSE_LINKS = 0.1  # share of all pairs


class Decomposition(Structure):
    """W with its spectrum and routes, each computed on first use.

    With `origin` = (other, a), W is the other matrix plus aI and borrows its spectrum.
    """

    def __init__(
        self, matrix: Sparse, origin: tuple["Decomposition", float] | None = None
    ) -> None:
        super().__init__(matrix)
        self._origin = origin

    @cached_property
    def spectrum(self) -> Spectrum:
        if self._origin is not None:
            return self._origin[0].spectrum.shifted(self._origin[1])
        return find_spectrum(self.core, self.blocks, self.symmetric is not None)

    @cached_property
    def _spectral(self) -> SpectralRoute:
        require_dense(self.n)
        return SpectralRoute(self, self.spectrum)

    @cached_property
    def _sparse(self) -> SparseRoute:
        return SparseRoute(self)

    def route(self, method: str = "auto") -> Route:
        name = METHODS[choice("method", method, METHODS)]
        if name == "spectral" or (name == "auto" and self._spectral_is_faster):
            return self._spectral
        return self._sparse

    @cached_property
    def _spectral_is_faster(self) -> bool:
        if self.n <= _SPECTRAL_UP_TO:
            return True
        # Directed eigenvalues cost ten times as much, which outweighs any fill.
        dense = _DENSE_LINKS if self.symmetric is not None else 5 * _DENSE_LINKS
        return self.matrix.nnz > dense * self.n**2 and fits_in_memory(
            dense_memory(self.n)
        )
