"""Plots of implied correlations."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..base.checks import choice, known_keywords
from ..base.errors import InputTypeError
from ..base.types import Axes, Geometries, Numbers, WeightsLike
from ..diagnostics.implied import ImpliedCorrelation
from ..diagnostics.sweeps import correlation_bands
from ..weights.core import Weights
from .axes import BLUE, GREY, ORANGE, axes, literal, shapes

_CORRELATION = "implied correlation"


def _implied(value: Any) -> ImpliedCorrelation:
    if not isinstance(value, ImpliedCorrelation):
        raise InputTypeError(
            "This plot takes the result of implied_correlation(w, rho)."
        )
    return value


@known_keywords
def correlation_histogram(
    implied: ImpliedCorrelation, *, ax: Axes | None = None
) -> Axes:
    """The distribution of the implied correlations between neighbours."""
    ax, values = axes(ax), _implied(implied).pairs()["correlation"].round(10)
    ax.hist(values, bins=25, color=BLUE, edgecolor="white")
    ax.set(xlabel=_CORRELATION, ylabel="links")
    return ax


@known_keywords
def correlation_by(
    implied: ImpliedCorrelation, by: str = "count", *, ax: Axes | None = None
) -> Axes:
    """Neighbours' correlations by the unit's neighbour "count", or by "weight"."""
    ax, pairs = axes(ax), _implied(implied).pairs()
    weight = choice("by", by, ("count", "weight")) == "weight"
    ax.scatter(
        pairs["weight" if weight else "focal_count"],
        pairs["correlation"],
        14,
        BLUE,
        alpha=0.5,
    )
    ax.set(xlabel="weight" if weight else "number of neighbours", ylabel=_CORRELATION)
    return ax


@known_keywords
def correlation_against_rho(
    w: WeightsLike,
    rho: Numbers | None = None,
    model: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The band of neighbours' correlations, by default from rho = 0 to its bound."""
    ax = axes(ax)
    if rho is None:
        weights = Weights(w)
        upper = weights.bounds[1]
        rho = np.linspace(0, 0.98, 30) * (
            upper if upper < np.inf else 1 / weights.decomposition.radius
        )
    bands = correlation_bands(w, rho, model)
    ax.fill_between(
        bands.index,
        bands["neighbor_min"],
        bands["neighbor_max"],
        color=BLUE,
        alpha=0.2,
        lw=0,
        label="all neighbours",
    )
    ax.plot(bands["neighbor_median"], color=BLUE, label="median")
    ax.set(xlabel="rho", ylabel=_CORRELATION)
    ax.legend(fontsize="small")
    return ax


@known_keywords
def variances(implied: ImpliedCorrelation, *, ax: Axes | None = None) -> Axes:
    """Each unit's implied variance against its number of neighbours."""
    ax, values = axes(ax), _implied(implied).variances
    ax.scatter(implied.weights.neighbor_counts, values, 14, BLUE, alpha=0.7)
    ax.set(xlabel="number of neighbours", ylabel="implied variance over sigma²")
    return ax


@known_keywords
def correlation_map(
    implied: ImpliedCorrelation,
    geometry: Geometries,
    unit: Hashable,
    *,
    align: str = "auto",
    ax: Axes | None = None,
) -> Axes:
    """A map of every unit's correlation with the one whose id is `unit`."""
    ax, values = axes(ax), _implied(implied).with_unit(unit).to_numpy()
    areas = shapes(geometry, implied.weights, align)
    chosen = np.arange(len(values)) == values.argmax()
    others = areas[~chosen].to_frame().assign(correlation=values[~chosen])
    largest = abs(values[~chosen]).max()
    colors = (
        {"cmap": "RdBu", "vmin": -largest}
        if values.min() < -1e-9
        else {"cmap": "Blues", "vmin": 0}
    )
    legend = {"label": f"{_CORRELATION} with {literal(unit)}", "shrink": 0.7}
    others.plot(
        "correlation",
        ax=ax,
        edgecolor=GREY,
        linewidth=0.3,
        legend=True,
        legend_kwds=legend,
        vmax=largest,
        **colors,
    )
    areas[chosen].plot(ax=ax, color=ORANGE)
    ax.set_axis_off()
    return ax
