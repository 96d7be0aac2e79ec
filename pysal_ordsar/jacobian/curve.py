"""Piecewise Chebyshev interpolation in rho, so that many fits share few solves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..base.errors import warn
from ..base.types import Array, Jet
from .interval import Interval

_NODES = chebyshev.chebpts1(16)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WIDTH = 2.0  # of a panel, in the interval's coordinate t
_MOST_PIECES = 32  # in a panel


class _Piece(NamedTuple):
    middle: float
    half: float
    coefficients: Array
    excess: float  # the estimated error over the tolerance


class Curve:
    """A smooth function of rho, interpolated panel by panel as it is asked for.

    The panels are fixed in advance, so no value depends on earlier calls.
    """

    _least_size = 1e-300

    def __init__(
        self, function: Callable[[float], Any], interval: Interval, tolerance: float
    ) -> None:
        self._function, self._interval, self._tolerance = function, interval, tolerance
        self._origin = float(interval.to_t(0.0))
        self._panels: dict[int, list[_Piece]] = {}

    def __call__(self, rho: Array) -> Array:
        """The function at each rho of a vector, which indexes the first axis."""
        parts = [
            (where, np.moveaxis(chebyshev.chebval(x, piece.coefficients), -1, 0))
            for where, x, piece, _ in self._locate(rho)
        ]
        values = np.empty((len(rho), *parts[0][1].shape[1:]))
        for where, part in parts:
            values[where] = part
        return values

    def _locate(self, rho: Array) -> list[tuple[Array, Array, _Piece, int]]:
        """For each piece in use: which points, where on [-1, 1], and its panel."""
        t = self._interval.to_t(rho) - self._origin
        panels = np.floor(t / _WIDTH).astype(int)
        found = []
        for panel in np.unique(panels).tolist():
            pieces, inside = self._panel(panel), np.flatnonzero(panels == panel)
            owner = np.searchsorted([p.middle + p.half for p in pieces[:-1]], t[inside])
            for index in np.unique(owner):
                piece, where = pieces[index], inside[owner == index]
                x = (t[where] - piece.middle) / piece.half
                found.append((where, x, piece, panel))
        return found

    def _panel(self, panel: int) -> list[_Piece]:
        if panel not in self._panels:
            pieces = [self._piece((panel + 0.5) * _WIDTH, _WIDTH / 2)]
            while (worst := max(pieces, key=lambda p: p.excess)).excess > 1:
                if len(pieces) == _MOST_PIECES:
                    rho = self._interval.to_rho(worst.middle + self._origin)
                    warn(
                        f"I - rho W is close to singular near rho = {rho:.6g}. "
                        "Results near that value lose precision."
                    )
                    break
                half = worst.half / 2
                pieces = [piece for piece in pieces if piece is not worst]
                pieces += [self._piece(worst.middle + s * half, half) for s in (-1, 1)]
            self._panels[panel] = sorted(pieces, key=lambda p: p.middle)
        return self._panels[panel]

    def _piece(self, middle: float, half: float) -> _Piece:
        t = self._origin + middle + half * _NODES
        samples = np.array([self._sample(rho) for rho in self._interval.to_rho(t)])
        coefficients = np.tensordot(_TO_COEFFICIENTS, samples, 1)
        # Rounding grows towards a pole, and no splitting would remove it.
        tolerance = self._tolerance + 1e-14 * np.exp(2 * abs(t).max())
        error = abs(coefficients[-2:]).max() / max(abs(samples).max(), self._least_size)
        return _Piece(middle, half, coefficients, error / tolerance)

    def _sample(self, rho: float) -> Any:
        return self._function(rho)


class Antiderivative(Curve):
    """The jet of the function that is zero at rho = 0 and has a given slope."""

    _least_size = 1.0  # the function is a log-likelihood, and may be zero throughout

    def _sample(self, rho: float) -> Any:
        # The slope in t stays bounded at the poles.
        return self._function(rho) * self._interval.reach(rho)

    def __call__(self, rho: Array) -> Jet:
        flat = np.ravel(rho)
        value, slope, bend = np.empty((3, len(flat)))
        for where, x, piece, panel in self._locate(flat):
            series = piece.coefficients
            area = chebyshev.chebval(x, chebyshev.chebint(series, lbnd=-1))
            value[where] = self._up_to(piece, panel) + area * piece.half
            slope[where] = chebyshev.chebval(x, series)
            bend[where] = chebyshev.chebval(x, chebyshev.chebder(series)) / piece.half
        reach = self._interval.reach(flat)
        curvature = (bend - slope * self._interval.reach_slope(flat)) / reach**2
        return np.array([value, slope / reach, curvature]).reshape(3, *np.shape(rho))

    def _up_to(self, end: _Piece, panel: int) -> float:
        """The integral from rho = 0 to the left edge of a piece."""
        passed = range(panel + 1) if panel >= 0 else range(panel, 0)
        even = np.arange(0, len(_NODES), 2)
        total = sum(
            piece.half * piece.coefficients[even] @ (2 / (1 - even**2))
            for index in passed
            for piece in self._panel(index)
            if (piece.middle < end.middle) == (panel >= 0)
        )
        return float(total if panel >= 0 else -total)
