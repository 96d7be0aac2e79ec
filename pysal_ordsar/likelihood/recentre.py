"""From ML to the root of the scores that robust, clustered and dynamic fits solve."""

from dataclasses import replace

import numpy as np

from ..base.errors import warn
from ..base.types import Array
from ..jacobian.inverse.colouring import FEWEST_COLOURS
from .fit import Fit
from .models.car import CarModel
from .scores.clustered import Clustered
from .scores.heteroskedastic import Heteroskedastic
from .scores.homoskedastic import Homoskedastic
from .scores.scores import Scores, sharpened
from .scores.system import LARGE, Equations, System
from .search.scoring import STANDARD_ERRORS_PER_EPSILON, Root, Scoring

_AT_A_POLE = 1.0001  # where the equations can vanish without saying anything
_EXPLOSIVE = 3.0  # a bound on the time lags, lest a search without a root overflow


def recentred(ml: Fit, epsilon: float, robust: bool, dynamic: bool = False) -> Fit:
    """The root uphill from ML's estimate, whose log-likelihood is kept.

    With `dynamic`, the equations of the time lags are recentred too.
    """
    model, rows = ml.model, ml.rows
    kind: type[Scores] = Heteroskedastic if robust else Homoskedastic
    kind = kind if rows.cluster is None else Clustered
    time_lags = rows.time_lags * dynamic
    equations = Equations(model, time_lags, robust)
    ml = replace(ml, robust=robust, recentred=dynamic)

    def evaluate(theta: Array) -> Scores:
        return kind(System(equations, ml.y, theta))

    def allowed(theta: Array) -> bool:
        sizes = abs(theta[:time_lags]) * [1, model.route.structure.radius][:time_lags]
        return sizes.sum() < _EXPLOSIVE and model.allowed(theta[time_lags:])

    if not len(ml.spatial):
        equations.colours = FEWEST_COLOURS
        return replace(ml, cov=evaluate(ml.spatial).covariance())
    if not ml.convergence.converged or np.isnan(ml.cov).any():
        warn("Plain ML found no peak to start from, so there are no standard errors.")
        return replace(ml, cov=np.full_like(ml.cov, np.nan))

    places = ml.theta_places
    information = np.linalg.inv(ml.cov[np.ix_(places, places)])
    tolerance = epsilon * STANDARD_ERRORS_PER_EPSILON * (100 if rows.n >= LARGE else 1)
    scoring = Scoring(evaluate, information, allowed, tolerance)
    root = _root(scoring, evaluate(ml.estimates[places]))
    root = sharpened(root, scoring)
    convergence = root.convergence(model.route.name, shown=time_lags)
    return replace(ml, **vars(root.point.estimate(convergence, ml.logll)))


def _root(scoring: Scoring[Scores], first: Scores) -> Root[Scores]:
    """Where the scores fall through zero or, if nowhere, where they come nearest it.

    A shared shock can carry ML beyond the last such root, so the second start is zero.
    """
    starts: list[Scores | Array] = [first]
    if not first.system.equations.time_lags:
        starts.append(
            np.where(np.arange(len(first.theta)) < first.system.lags, 0, first.theta)
        )
    for start in starts:
        root = scoring.solve(start, first.void)
        if root.converged and scoring.allowed(root.point.theta * _AT_A_POLE):
            return root
    root = scoring.nearest_zero(first)
    falls = root.finished and np.linalg.eigvals(root.point.derivative()).real.min() > 0
    return root._replace(finished=bool(falls))


def system_of(fit: Fit) -> System:
    """The equations at a fit's estimate."""
    equations = Equations(fit.model, fit.rows.time_lags * fit.recentred)
    return System(equations, fit.y, fit.estimates[fit.theta_places])


def regressor_bias(fit: Fit) -> float:
    """ML's largest bias from estimating the slopes, in standard errors.

    The scores' means are short by tr(Q'HQ), less the share that sigma^2 makes up.
    """
    k, std_err = len(fit.beta), np.sqrt(fit.spatial_cov.diagonal())
    radii = np.array([r.structure.radius for r in fit.lag.routes + fit.error.routes])
    reached = np.split(abs(fit.spatial) * radii, [len(fit.lag.coefficients)])
    # H is at most W's radius over what is left of 1, so most fits need no solve.
    if k * radii @ std_err < 1 - max(part.sum() for part in reached):
        return 0.0
    if isinstance(fit.model, CarModel):
        inside, whole = fit.model.regressor_traces(fit.error.at)
    else:
        scores = Homoskedastic(system_of(fit))
        inside, whole = scores.regressor_traces(), scores.system.traces
    places = fit.theta_places
    bias = fit.cov[np.ix_(places, places)] @ (inside - k * whole / fit.rows.n)
    return float(np.max(abs(bias[-len(std_err) :]) / std_err))
