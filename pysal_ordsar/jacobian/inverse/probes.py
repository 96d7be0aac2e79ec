"""Random vectors z of signs, for which z'Mz averages to tr M (Hutchinson 1990)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...base.errors import warn
from ...base.resources import blocks
from ...base.types import Array

BATCH = 8  # probes that share each pass over a matrix
MOST_PROBES = 4096
_SEED = 0x0D5A2  # unlike any seed that is likely to have made the data
_BLOCK_CELLS = 2**20  # in one block of columns, of which a dozen may be held at once
_FIRST_CELLS = 20_000  # in the first round of probes
_MOST_CELLS = 2**28  # in all the rounds: about a minute of solves


class Probes:
    """Seeded random signs, with one direction taken out in each group of units.

    For a unit vector u and P = I - uu', tr M = u'Mu + tr(PMP). That holds for any u,
    and removes most of the noise if u dominates M, as a leading eigenvector does near
    a pole. M must be zero between groups, so that one vector holds all their u.
    """

    def __init__(self, direction: Array, groups: Array) -> None:
        lengths = np.sqrt(np.bincount(groups, direction**2))
        self.direction = direction / np.where(lengths > 0, lengths, 1)[groups]
        self._groups = groups

    def batch(self, number: int) -> Array:
        """Pz, with a column for each probe."""
        probes = signs(len(self._groups), number)
        for probe in probes:
            along = np.bincount(self._groups, self.direction * probe)
            probe -= self.direction * along[self._groups]
        return np.ascontiguousarray(probes.T)


class Accuracy(NamedTuple):
    """Traces are exact up to a size. Beyond it, they meet a tolerance."""

    exact_up_to: int
    tolerance: float  # the standard deviation that probes may add, relative

    def trace(
        self,
        forms: Callable[[Array], Array],
        size: int,
        rows: int,
        judged: Callable[[Array], Array],
    ) -> Array:
        """The traces of some matrices M of order `size`.

        `forms` gives each z'Mz for a block of probes, with the probes along its first
        axis, and works on columns of `rows` values. The tolerance applies to what
        `judged` makes of the traces, such as standard errors.
        """
        found: list[Array] = []
        wanted = max(_FIRST_CELLS // size, 2 if np.isinf(self.tolerance) else BATCH)
        most = max(min(MOST_PROBES, _MOST_CELLS // rows), wanted)
        while size > max(self.exact_up_to, wanted):
            for z in _random_blocks(size, rows, sum(map(len, found)), wanted):
                found.append(forms(z))
            samples = np.concatenate(found)
            if np.isinf(self.tolerance):
                return samples.mean(axis=0)
            excess = _jackknife_error(samples, judged) / self.tolerance
            if not excess > 1 or wanted >= most:
                if excess > 2:
                    warn(
                        "These data barely identify the spatial coefficients, so their "
                        f"errors are good only to {excess * self.tolerance:.1%}."
                    )
                return samples.mean(axis=0)
            wanted = min(more_probes(wanted, excess), most)
        return np.sum([forms(z).sum(axis=0) for z in unit_vectors(size, rows)], axis=0)


ROUGH = Accuracy(100, np.inf)  # steers a search, and is never reported
# Two numberings of the units then give standard errors within 1%, at 3.5 deviations.
# From 600 on, the probes that meet the tolerance are fewer than the unit vectors.
FINE = Accuracy(600, 0.002)


def signs(n: int, batch: int) -> Array:
    """One batch of probes, as rows."""
    generator = np.random.default_rng([_SEED, batch])
    return 2.0 * generator.integers(2, size=(BATCH, n), dtype=bool) - 1


def _width(rows: int) -> int:
    """Of a block. In one narrower than a batch, each column costs a pass of its own."""
    return max(_BLOCK_CELLS // rows, BATCH)


def unit_vectors(size: int, rows: int) -> Iterator[Array]:
    """The identity, in blocks of columns that each lead to `rows` values."""
    for part in blocks(size, _width(rows)):
        yield np.eye(size, part.stop - part.start, -part.start)


def _random_blocks(size: int, rows: int, first: int, stop: int) -> Iterator[Array]:
    for part in blocks(stop - first, _width(rows)):
        start, end = first + part.start, first + part.stop
        batches = [signs(size, b) for b in range(start // BATCH, -(-end // BATCH))]
        yield np.ascontiguousarray(np.vstack(batches)[start % BATCH :][: end - start].T)


def _jackknife_error(samples: Array, judged: Callable[[Array], Array]) -> float:
    """The largest relative standard error of a function of the samples' mean."""
    total, groups = samples.sum(axis=0), min(len(samples), 2 * BATCH)
    with np.errstate(all="ignore"):
        values = np.array(
            [
                judged((total - group.sum(axis=0)) / (len(samples) - len(group)))
                for group in np.array_split(samples, groups)
            ]
        )
        return np.max(np.sqrt(groups - 1) * values.std(axis=0) / values.mean(axis=0))


def std_error(samples: Array) -> Array:
    """Of the mean along the last axis, which runs over probes."""
    return samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])


def more_probes(probes: int, excess: float) -> int:
    """How many should do, where `probes` left an error `excess` times too large."""
    wanted = probes * np.clip(1.2 * excess**2, 1.5, 16)
    return min(BATCH * int(np.ceil(wanted / BATCH)), MOST_PROBES)


def column_dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)
