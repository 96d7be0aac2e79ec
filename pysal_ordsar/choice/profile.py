"""One candidate's log-likelihood, on a grid of rho that any number of outcomes share.

Given rho, the beta within r of the profile likelihood form an ellipsoid about b(rho):

    (beta - b)' V^-1 (beta - b) <= exp(2 r / n) - 1,    V = RSS (X'X)^-1,

where X is filtered in the error model. So a'beta, which a slope or an impact is at a
given rho, reaches a'b -+ sqrt((exp(2 r / n) - 1) a'Va).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicHermiteSpline

from ..base.types import Array, Jet
from ..data.basis import Basis
from ..jacobian.routes.sparse import SparseRoute
from ..likelihood.models.joint import JointModel
from ..likelihood.models.one_parameter import OneParameter, one_parameter
from ..likelihood.statistics import SufficientStatistics
from ..results.result import Result
from ..weights.align import to_weights_order

# Values of rho in standard errors from the centre, closest where most peaks are.
_GRID = np.sinh(np.linspace(-2.4, 2.4, 21))
_BESIDE = 6  # points of that grid, or two standard errors
_DEPTH = 7.0  # how near the grid may go to a pole, as |t|


class Ellipsoids(NamedTuple):
    """Those of beta, at each value of rho."""

    rho: Array
    centres: Array
    shapes: Array

    def limits(self, gradients: Array) -> Array:
        """Rows of (lower, upper) for a'beta, from a matrix of rows a at each rho."""
        centres = (gradients @ self.centres[..., None])[..., 0]
        margins = np.sqrt(((gradients @ self.shapes) * gradients).sum(axis=-1))
        lower, upper = centres - margins, centres + margins
        return np.stack([lower.min(axis=-2), upper.max(axis=-2)], axis=-1)


class Profile:
    """The profile likelihood within a few standard errors of `centre`.

    The general estimator would need a search for each outcome. Its plain model stands
    in for it, less their difference, which is smooth in rho and much the same for all.
    """

    def __init__(
        self, result: Result, centre: float, std_err: float, basis: Basis | None = None
    ) -> None:
        self.fit, self.problem = result.solution, result.problem
        self.design = self.problem.design
        model, route = self.fit.model, self.fit.route
        plain = model.plain if isinstance(model, JointModel) else model
        plain = plain if basis is None else plain.with_basis(basis)
        self.model = one_parameter(plain, "choose_weights")
        reached = (abs(centre) + _GRID[-1] * std_err) * route.structure.radius
        if isinstance(route, SparseRoute) and reached < 0.9:
            # So far from the poles, the power series needs no factor.
            self.grid = centre + std_err * _GRID
            logdet = route.surrogate(self.grid)
        else:
            interval = route.interval
            centre = np.clip(centre, *interval.limits(_DEPTH))
            spread = np.fmin(std_err / interval.reach(centre), _DEPTH / 2)
            t = interval.to_t(centre) + spread * _GRID
            self.grid = interval.to_rho(np.unique(t.clip(-_DEPTH, _DEPTH)))
            logdet = route.logdet(self.grid)
        self.middle = int(abs(self.grid - centre).argmin())
        self._jacobian = self.model.weight * logdet[..., None]

    @classmethod
    def about_zero(cls, result: Result, basis: Basis | None = None) -> "Profile":
        """Wide enough for the estimates from outcomes that have no dependence."""
        w, copies = result.solution.route.matrix, result.solution.rows.copies
        return cls(result, 0.0, (copies * w.multiply(w + w.T).sum()) ** -0.5, basis)

    @classmethod
    def about_estimate(cls, result: Result) -> "Profile":
        """With the fit's own peak and slopes, whatever stood in for its likelihood."""
        fit = result.solution
        profile = cls(result, fit.spatial[0], fit.std_err[-1])
        grid, middle = profile.grid, profile.middle
        values, slopes, _ = profile.observed()[..., 0]
        excess = {grid[middle]: slopes[middle] * (not fit.convergence.on_boundary)}
        if isinstance(fit.model, JointModel) and _BESIDE < middle < len(grid) - _BESIDE:
            for i in (middle - _BESIDE, middle + _BESIDE):
                score = fit.model.evaluate(fit.y, 0.0, grid[[i]]).score[0]
                excess[grid[i]] = slopes[i] - score
        degree, domain = len(excess) - 1, grid[[0, -1]]
        slope = Polynomial.fit(list(excess), list(excess.values()), degree, domain)
        profile.subtract(slope.integ(lbnd=grid[middle]) + values[middle] - fit.logll)
        return profile

    def subtract(self, excess: Polynomial) -> None:
        """Take a function of rho off the log-likelihood of every outcome."""
        self._jacobian[..., 0] -= [excess.deriv(m)(self.grid) for m in range(3)]

    def summarise(self, outcomes: Array) -> SufficientStatistics:
        """Of outcomes in the order of the data, which every candidate shares."""
        return self.model.summarise(to_weights_order(outcomes, self.design.positions))

    def jets(self, statistics: SufficientStatistics) -> Jet:
        """By value of rho and outcome."""
        return self.model.data_part(statistics, self.grid[:, None]) + self._jacobian

    def observed(self) -> Jet:
        return self.jets(self.model.summarise(self.fit.y[:, None]))

    def draw(self, rho: float, noise: Array) -> Array:
        """Outcomes from the fit at rho. Both they and the noise are in data order."""
        model, rows, y = self.model, self.model.rows, self.fit.y[:, None]
        lag, error = model.processes(np.array([rho]))
        filtered = lag.filtered(y)
        trend = filtered - rows.unscaled(model.basis.project(filtered)[1])
        rss = model.rss(model.summarise(y), np.array([rho]))[0]
        sigma = np.sqrt(rss / (rows.n - rows.absorbed - model.basis.k))
        errors = sigma * rows.unscaled(to_weights_order(noise, self.design.positions))
        outcomes = lag.solve(trend + error.solve(errors)) if rho else trend + errors
        return self.design.restore(outcomes)

    def heights(self, jets: Jet, rho: Array | float) -> Array:
        """The log-likelihood between the grid's points, and -inf beyond them."""
        spline = CubicHermiteSpline(self.grid, jets[0], jets[1], extrapolate=False)
        return np.nan_to_num(spline(rho), nan=-np.inf)

    def peaks(self, jets: Jet) -> Array:
        """The highest log-likelihood, by a Newton step from the grid's best."""
        grid, best = self.grid, jets[0].argmax(axis=0)
        value, slope, curvature = jets[:, best, np.arange(len(best))]
        beside = grid[np.clip([best - 1, best + 1], 0, len(grid) - 1)] - grid[best]
        step = np.where(curvature < 0, -slope / curvature, 0).clip(*beside)
        return value + step * (slope + step * curvature / 2)

    def span(self, rho: Array) -> Array:
        """The ends of sorted values. One at the grid's end is at rho's own bound."""
        ends = rho[[0, -1]]
        if (is_open := ends == self.grid[[0, -1]]).any():
            interval = self.fit.route.interval
            return np.where(is_open, [interval.lower, interval.upper], ends)
        return ends

    def ellipsoids(self, rho: Array, depths: Array) -> Ellipsoids:
        """The beta within `depths` of the profile likelihood at each rho."""
        fit, model, k = self.fit, self.fit.model, len(self.fit.beta)
        if isinstance(model, OneParameter):
            statistics = model.summarise(fit.y[:, None]).take(np.zeros(len(rho), int))
            coordinates, unscaled, rss = model.regress(statistics, rho)
            to_beta = model.basis.to_beta
            centres = coordinates @ to_beta.T
            shapes = rss[:, None, None] * (to_beta @ unscaled @ to_beta.T)
        else:  # the normal approximation, given rho
            along = fit.cov[:k, k] / fit.cov[k, k]
            centres = fit.beta + np.outer(rho - fit.spatial, along)
            shapes = model.dof * (fit.cov[:k, :k] - np.outer(along, fit.cov[k, :k]))
        room = np.expm1(2 * depths / model.dof)
        return Ellipsoids(rho, centres, room[:, None, None] * shapes)
