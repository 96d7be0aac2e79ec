"""One outcome with its design: all that a fit is told about the user's data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..base.checks import finite_floats, one_column
from ..base.types import Array, Table, Vector, WeightsLike
from ..weights.align import to_weights_order
from ..weights.core import Weights, as_weights
from .design import MISSING, Design, has_names, in_order_of, make_design
from .formula_columns import Source
from .layout import Regressors


@dataclass(frozen=True)
class Problem:
    """Checked arrays in the order of the weights, and the way back to the user's."""

    design: Design
    y: Array
    y_type: np.dtype  # in which spreg's attribute hands the outcome back
    name_y: str
    error_weights: Weights  # the design's own, unless w2 was given
    source: Source | None = None
    dropped_rows: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    new_islands: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))


def from_arrays(
    y: Vector,
    x: Table | None,
    w: WeightsLike,
    regressors: Regressors,
    align: str,
    *,
    w2: WeightsLike | None = None,
    spatial: int = 1,
) -> Problem:
    """The problem that spreg's arguments pose."""
    frame = one_column("y", y)
    outcome = finite_floats("y", frame, MISSING)[:, 0]
    error_weights = weights = as_weights(w)
    design = make_design(y, x, weights, regressors, align, spatial)
    if w2 is not None and w2 is not w:
        error_weights = in_order_of(design, as_weights(w2), align)
    given_type = frame.to_numpy().dtype
    return Problem(
        design,
        to_weights_order(outcome, design.positions),
        given_type if given_type.kind in "iuf" else outcome.dtype,
        str(frame.columns[0]) if has_names(y) else "dep_var",
        error_weights,
    )
