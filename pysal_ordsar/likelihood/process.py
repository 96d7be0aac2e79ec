"""A spatial process at its fitted coefficient."""

from dataclasses import dataclass

from ..base.types import Array, Sparse
from ..jacobian.route import Filter, Route


@dataclass(frozen=True)
class Process:
    """A = I - rho W. With no coefficient it is the identity, and is false."""

    route: Route
    coefficients: Array

    def __bool__(self) -> bool:
        return len(self.coefficients) > 0

    @property
    def rho(self) -> float:
        return float(self.coefficients[0]) if self else 0.0

    @property
    def filter_matrix(self) -> Sparse:
        return self.route.filter_matrix(self.rho)

    def factored(self) -> Filter:
        return self.route.at(self.rho)

    def filtered(self, values: Array) -> Array:
        """A times the values."""
        return values - self.rho * (self.route.matrix @ values) if self else values

    def on(self, route: Route, name: str) -> "Process":
        """The same coefficient on other weights, which must allow it."""
        if self:
            route.check(self.rho, name)
        return Process(route, self.coefficients)
