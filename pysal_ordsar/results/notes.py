"""What a report says in words: about the weights, the search and the sample."""

from typing import TYPE_CHECKING

import numpy as np

from ..base.errors import listing
from ..likelihood.fit import Fit
from ..likelihood.one_parameter import OneParameter

if TYPE_CHECKING:
    from .result import Result

_SMALL_SAMPLE = 100


def trouble(fit: Fit) -> str:
    """What went wrong in the search; empty if nothing did."""
    estimates = zip(fit.model.spatial_names, fit.spatial)
    where = ", ".join(f"{name} = {value:.7g}" for name, value in estimates)
    if fit.convergence.on_boundary:
        return (
            f"The likelihood rises to the boundary of the interval, so {where} is an "
            "edge value and not a peak, and its standard error means nothing. Use "
            "conf_int(method='profile'), or reconsider the weights and the regressors."
        )
    if not fit.convergence.converged:
        return (
            f"The search reached its iteration limit at {where}. Try another start or "
            "a larger epsilon."
        )
    if np.isnan(fit.std_err).any():
        return (
            f"The information matrix is singular at {where}, so some standard errors "
            "are NaN. These data do not identify the model: add a regressor, or "
            "choose a simpler model."
        )
    return ""


def notes(result: "Result") -> list[str]:
    fit = result.solution
    lines = [f"Weights: {result.weights.describe()}."]
    # On the sparse route the bounds can cost more than the fit did.
    if fit.route.name == "spectral":
        lower, upper = result.bounds
        lines.append(
            f"Interval for {fit.model.spatial_names[0]}: ({lower:.5g}, {upper:.5g})."
        )
    if fit.route.name == "stochastic":
        error = fit.convergence.monte_carlo_error
        lines.append(
            f"Monte Carlo error of {fit.model.spatial_names[0]}: {error:.2g}, "
            f"{error / fit.std_err[-1]:.1%} of its standard error."
        )
    if len(peaks := fit.convergence.peaks) > 1:
        lines.append(f"The likelihood has {len(peaks)} peaks; this is the highest.")
    lines += [
        f"{label} ({len(rows):,}): {listing(rows)}."
        for label, rows in [
            ("Rows dropped for missing values", result.dropped_rows),
            ("New islands", result.new_islands),
        ]
        if len(rows)
    ]
    if problem := trouble(fit):
        lines.append(f"Warning: {problem}")
    if fit.model.adjust:
        lines.append(
            "Adjusted likelihood: not comparable with plain ones or across regressors."
        )
    if result.n < _SMALL_SAMPLE:
        advice = "conf_int(method='profile')"
        if isinstance(fit.model, OneParameter) and not fit.model.adjust:
            advice = "adjust=True or conf_int(method='bootstrap')"
        lines.append(f"Small sample, unreliable z: see {advice}.")
    return lines + getattr(result, "warning", "").splitlines()
