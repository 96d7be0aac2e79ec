"""A cheap guess at the log-determinant. It steers searches and simulations.

For |rho| below 1 / W's spectral radius, log|A| = -sum rho^j tr(W^j) / j. The first two
traces are exact, and the rest are means of z'W^j z over random signs z (Barry and Pace
1999).
"""

import numpy as np

from ...base.types import Array, Jet
from ..inverse.probes import BATCH, signs
from ..structure import Structure

_TERMS = 32  # which leave out little below 0.9, as 0.9^32 is 0.03
# The least units times probes. The guessed peak is then within about 1e-3 of the true
# one, from where two factorisations are usually enough.
_CELLS = 20_000
_MOST_PROBES = 32


class Surrogate:
    """The series, as a function from values of rho to their jets."""

    def __init__(self, structure: Structure) -> None:
        self._radius = structure.radius
        matrix = structure.core / self._radius
        n = structure.n
        probes = min(_CELLS // n + 1, _MOST_PROBES)
        batches = [signs(n, batch) for batch in range(-(-probes // BATCH))]
        first = np.ascontiguousarray(np.vstack(batches)[:probes].T)
        power = first
        traces = [0.0]
        while len(traces) <= _TERMS:
            previous, power = power, matrix @ power
            if structure.symmetric is None:
                traces.append(np.einsum("ij,ij", first, power))
            else:
                traces += [np.einsum("ij,ij", v, power) for v in (previous, power)]
        moments = np.array(traces[1:]) / probes
        moments[0] = matrix.diagonal().sum()
        if structure.symmetric is None:
            moments[1] = matrix.multiply(matrix.T).sum()
        else:
            moments[1] = np.square(matrix.data).sum()
        order = np.arange(1, len(moments) + 1)
        self._series = -np.array(
            [
                [0, *(moments / order)],
                [*(moments * self._radius), 0],
                [*(moments * (order - 1) * self._radius**2)[1:], 0, 0],
            ]
        )

    def __call__(self, rho: Array) -> Jet:
        powers = np.vander(np.ravel(rho) * self._radius, _TERMS + 1, increasing=True)
        return (self._series @ powers.T).reshape(3, *np.shape(rho))
