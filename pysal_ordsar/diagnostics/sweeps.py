"""Implied correlations over a range of rho."""

import numpy as np
import pandas as pd

from ..base.checks import known_keywords, numbers
from ..base.resources import require_memory
from ..base.types import Array, Numbers, WeightsLike
from ..jacobian.structure import entry_rows
from ..results.result import Result
from ..weights.core import Weights
from .implied import TIE, ImpliedCorrelation, band, implied_correlation


@known_keywords
def correlation_bands(
    w: WeightsLike, rho: Numbers, model: str | None = None
) -> pd.DataFrame:
    """For each value of `rho`, the range of neighbours' correlations and of variances.

    The arguments are those of `implied_correlation`, with several values of `rho`.
    """
    values, implied = _along(w, rho, model)
    bands = [band(*one._neighbors) for one in implied]
    return pd.DataFrame(bands, pd.Index(values, name="rho"))


@known_keywords
def rank_swaps(w: WeightsLike, rho: Numbers, model: str | None = None) -> pd.DataFrame:
    """The pairs of neighbours whose correlations change places as rho rises.

    The arguments are those of `correlation_bands`.

    Returns
    -------
    DataFrame
        A row per swap: the pair ``overtaking`` is less correlated than the pair
        ``overtaken`` at ``rho_before``, and more at ``rho_after``.
    """
    values, implied = _along(w, rho, model)
    links = implied[0]._links
    ids = implied[0].weights.ids
    rows, columns = entry_rows(links), links.indices
    keys = np.sort([rows, columns], axis=0)
    once = np.unique(keys, axis=1, return_index=True)[1]
    require_memory(
        60.0 * len(once) ** 2,
        f"Comparing {len(once):,} pairs with each other",
        "Use correlation_bands, or a region.",
    )
    names = np.fromiter(zip(ids[rows[once]], ids[columns[once]]), object, len(once))
    behind_at = np.full((len(once), len(once)), np.nan)
    tables = []
    for value, one in zip(values, implied):
        correlation = one._neighbors.pairs[once]
        lead = correlation[:, None] - correlation
        first, second = np.nonzero((lead > TIE) & ~np.isnan(behind_at))
        swaps = {"overtaking": names[first], "overtaken": names[second]}
        tables.append(
            pd.DataFrame(swaps).assign(
                rho_before=behind_at[first, second], rho_after=value
            )
        )
        behind_at[lead > TIE] = np.nan
        behind_at[lead < -TIE] = value
    return pd.concat(tables, ignore_index=True)


def _along(
    w: WeightsLike, rho: Numbers, model: str | None
) -> tuple[Array, list[ImpliedCorrelation]]:
    values = np.unique(numbers("rho", rho))
    source = w if isinstance(w, Result) else Weights(w)
    return values, [implied_correlation(source, value, model) for value in values]
