"""What every model says about itself. Other code asks, and never tests its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from ..base.errors import InputError
from ..base.types import Array, Sparse
from ..data.basis import Basis
from ..jacobian.pencil import product
from ..jacobian.route import Route
from .fit import Fit
from .process import Process

if TYPE_CHECKING:
    from .one_parameter import OneParameter

EPSILON = 1e-7


class Model(ABC):
    """A model on given weights and regressors, ready for any outcome.

    Unless a subclass says otherwise, it is y = rho W y + X beta + u with
    u = lambda W2 u + e, less the parts that it lacks.
    """

    kind: ClassVar[str]  # its name in `fit`
    has_lag: ClassVar[bool] = False
    has_error: ClassVar[bool] = False
    title: ClassVar[str]
    title_with_lags: ClassVar[str] = " WITH SLX"
    tests: ClassVar[tuple[str, ...]]  # rows of `diagnostics`
    covariance_form: ClassVar[str] = "sar"  # as `implied_correlation` names it
    spreg_class: ClassVar[str | None] = None
    weight = 1.0  # of log|I - rho W| in the log-likelihood

    def __init__(
        self,
        route: Route,
        basis: Basis,
        adjust: bool = False,
        error_route: Route | None = None,
    ) -> None:
        self.route, self.basis, self.adjust = route, basis, adjust
        self.error_route = error_route or route
        self.dof = basis.n - basis.k if adjust else basis.n
        self.prepare()

    def prepare(self) -> None:  # noqa: B027
        """Do the work that is the same for every outcome."""

    @property
    def spatial_names(self) -> list[str]:
        return ["rho"] * self.has_lag + ["lambda"] * self.has_error

    def term_names(self, name_y: str) -> list[str]:
        """The spatial coefficients' names in a table, as spreg writes them."""
        return [name.replace("rho", f"W_{name_y}", 1) for name in self.spatial_names]

    @abstractmethod
    def estimate(
        self, y: Array, start: str | float = "far_end", epsilon: float = EPSILON
    ) -> Fit:
        """Maximum likelihood for one outcome."""

    @abstractmethod
    def null_logll(self, y: Array) -> float:
        """The log-likelihood with every spatial coefficient at zero."""

    @abstractmethod
    def maximum(self, y: Array, offset: Array) -> float:
        """The highest log-likelihood, with `offset` as a known part of the trend."""

    def profiles(self, fit: Fit) -> list[Callable[[float], float]]:
        """For each spatial coefficient, the highest log-likelihood at a given value."""
        raise InputError(
            "Profile intervals are not built for this model. Use method='wald'."
        )

    def with_basis(self, basis: Basis) -> "Model":
        """The same model on other regressors."""
        return type(self)(self.route, basis, self.adjust, self.error_route)

    def one_parameter(self, task: str, alternative: str) -> "OneParameter":
        """This model, for a task that needs it to have one spatial coefficient."""
        raise InputError(
            f"{task} covers models with one spatial coefficient, and not this "
            f"{self.kind.upper()} fit. {alternative}"
        )

    def processes(self, spatial: Array) -> tuple[Process, Process]:
        """The lag's and the errors'. One that the model lacks has no coefficient."""
        lags = int(self.has_lag)
        return (
            Process(self.route, spatial[:lags]),
            Process(self.error_route, spatial[lags : lags + self.has_error]),
        )

    def residuals(self, fit: Fit) -> tuple[Array, Array]:
        """u = y - rho Wy - X beta, and u - lambda Wu."""
        u = fit.lag.filtered(fit.y) - fit.x @ fit.beta
        return u, fit.error.filtered(u)

    def precision(
        self, lag: Process, error: Process, observed: Array | None = None
    ) -> tuple[Sparse, Sparse]:
        """L and R with L'R equal to sigma^2 times the precision of y.

        For other weights than the fit's, `observed` says where its units sit in them.
        """
        both = product(error.filter_matrix, lag.filter_matrix)
        return both, both
