"""Xu's consistency ratio: how far each outcome follows each network."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import count, known_keywords
from ..base.resources import run_tasks
from ..base.types import Array, Seed
from ..inference.profile import UNBOUNDED, consistency_ratio
from ..inference.wald import chi2_p, critical_value
from ..likelihood.batch import Batch, deviance, profile_limits
from ..likelihood.lag import LagModel
from ..models.design import make_design
from ..models.many import fit_block, outcome_table, warn_of_failures
from ..weights.core import as_weights, named

_NUMBERS = ["rho", "se", "rho_min", "rho_max", "ratio", "lower", "upper", "p_value"]


@known_keywords
def consistency(
    y: Any,
    w: Any,
    constant: bool = True,
    permutations: int = 0,
    *,
    level: float = 0.95,
    method: str = "auto",
    align: str = "auto",
    rng: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit y = a + rho W y + e for each outcome and network, on a common scale.

    The ratio is rho over the bound on its side, with rho's sign. It lies in (-1, 1),
    and rescaling W or y leaves it unchanged.

    Parameters
    ----------
    y : vector or table
        One outcome, or a column for each.
    w : weights or dict
        One set of weights, or several by name.
    constant : bool
        Without the intercept, the ratio mostly measures how far y's mean is from zero.
    permutations : int
        If positive, the p-value comes from this many shuffles of y over the units.
        Otherwise it is the chi-squared one. Both use the likelihood ratio.
    level : float
        The coverage of the ratio's profile-likelihood interval.
    method, align
        As in `ML_Lag`.
    rng, n_jobs
        The seed of the shuffles, and the number of joblib workers.

    Returns
    -------
    DataFrame
        A row per ``outcome`` and ``weights``: ``rho``, its ``se``, its bounds
        ``rho_min`` and ``rho_max``, the ``ratio`` with ``lower`` and ``upper``,
        ``p_value``, and a ``message`` if anything is amiss.

    Examples
    --------
    >>> import pysal_ordsar as ordsar
    >>> w = [[0, 1, 3], [1, 0, 4], [3, 4, 0]]
    >>> table = ordsar.consistency([1, 0, -1], w, constant=False)
    >>> table[["rho", "rho_min", "ratio"]].round(4)
          rho  rho_min   ratio
    0 -0.1259  -0.2196 -0.5733
    """
    frame = outcome_table("y", y)
    if (
        not isinstance(y, pd.DataFrame)
        and frame.shape[1] == 1
        and getattr(y, "name", None) is None
    ):
        frame = frame.set_axis(["y"], axis=1)
    shuffles, z = count("permutations", permutations, 0), critical_value(level)
    generator, tables = np.random.default_rng(rng), []
    for name, network in named(w).items():
        weights = as_weights(network)
        design = make_design(y, None, weights, constant=constant, align=align)
        model = LagModel(weights.decomposition.route(method), design.basis)
        batch, interval = Batch(model, frame.shape[1]), model.route.interval
        shuffler = Batch(model, shuffles)
        tables += [
            _table(
                batch,
                frame.iloc[:, block],
                design.positions,
                z,
                shuffler,
                generator,
                n_jobs,
            ).assign(
                weights=[name] * (block.stop - block.start),
                rho_min=interval.lower,
                rho_max=interval.upper,
            )
            for block in batch.blocks
        ]
    table = pd.concat(tables, ignore_index=True)[
        ["outcome", "weights", *_NUMBERS, "message"]
    ]
    warn_of_failures(pd.Index(table["outcome"][table["message"] != ""]).unique())
    return table


def _table(
    batch: Batch,
    frame: pd.DataFrame,
    positions: Array | None,
    z: float,
    shuffler: Batch,
    generator: np.random.Generator,
    n_jobs: int | None,
) -> pd.DataFrame:
    model, block = batch.model, fit_block(batch, frame, positions)
    table = pd.DataFrame(np.nan, range(frame.shape[1]), _NUMBERS)
    if fits := block.estimates:
        limits = profile_limits(model, block.sample, fits.rho, fits.logll - z**2 / 2)
        with np.errstate(invalid="ignore"):
            ratios = consistency_ratio(
                np.column_stack([fits.rho, limits]), model.route.interval
            )
        if shuffler.blocks:
            p = [
                _permutation_p(shuffler, block.values[:, j], logll, generator, n_jobs)
                for j, logll in zip(block.good, fits.logll)
            ]
        else:
            p = chi2_p(deviance(model, block.sample, fits.logll, 0.0), 1)
        columns = ["rho", "se", "ratio", "lower", "upper", "p_value"]
        table.loc[block.good, columns] = np.column_stack(
            [fits.rho, fits.se[:, -1], ratios, p]
        )
        block.messages[block.good[np.isnan(ratios[:, 0]) & fits.converged]] = UNBOUNDED
    return table.assign(outcome=list(frame.columns), message=block.messages)


def _permutation_p(
    batch: Batch,
    y: Array,
    logll: float,
    generator: np.random.Generator,
    n_jobs: int | None,
) -> float:
    tasks = [
        (batch, y, generator.integers(2**63), b.stop - b.start) for b in batch.blocks
    ]
    shuffled = np.concatenate(run_tasks(_shuffled_maxima, tasks, n_jobs, "blocks"))
    # Shuffling leaves the likelihood at rho = 0 alone, so the maxima rank the ratios.
    # Discrete outcomes tie, and a tie counts against significance.
    return (1 + np.sum(shuffled >= logll - 1e-9 * len(y))) / (1 + len(shuffled))


def _shuffled_maxima(batch: Batch, y: Array, seed: int, size: int) -> Array:
    shuffled = np.random.default_rng(seed).permuted(np.tile(y[:, None], size), axis=0)
    sample = batch.model.summarise(shuffled)
    # A shuffle that cannot be fitted counts as extreme, which keeps the test valid.
    good = batch.model.faults(shuffled, sample) == ""
    maxima = np.full(size, np.inf)
    if good.any():
        maxima[good] = batch.maximise(sample.take(good)).value
    return maxima
