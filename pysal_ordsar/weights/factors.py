"""Xu's factors: an outcome in the eigenvectors of W."""

import numpy as np
import pandas as pd

from ..base.checks import count
from ..base.errors import warn
from ..base.resources import require_memory
from ..base.types import Array
from ..jacobian.structure import Structure

_SYMMETRIC = "W is symmetric: the scores are uncorrelated."
_DIRECTED = (
    "W is not symmetric: the variances hold and the shares sum to 1, but the scores "
    "are correlated. Complex factors come in pairs, to be read together."
)
_DEFECTIVE = (
    "W lacks a full set of eigenvectors, so y'Wy does not split into shares. The "
    "scores and variances hold, but some factors repeat. Symmetrise W for shares."
)


def factor_table(
    structure: Structure, y: Array, rho: float, leading: int | None
) -> pd.DataFrame:
    n = structure.n
    kept = n if leading is None else count("leading", leading)
    require_memory(
        64.0 * n * n, f"Finding {n:,} eigenvectors", "Study one region or component."
    )
    values, left, right, note = _eigenvectors(structure)
    # An eigenvector's sign is arbitrary; make its largest entry positive.
    phase = left[abs(left).argmax(axis=0), np.arange(n)]
    scores = y @ left
    total = y @ (structure.matrix @ y)
    shares = (values * (y @ right) * scores).real / (total or np.nan)
    table = pd.DataFrame(
        {
            "eigenvalue": values,
            "score": scores * abs(phase) / phase / np.linalg.norm(left, axis=0),
            "variance": abs(1 - rho * values) ** -2.0,
            "share": shares,
        }
    )
    table = table.iloc[np.argsort(-values.real, kind="stable")]
    table.index = pd.RangeIndex(1, n + 1, name="factor")
    table = table[(table.index <= kept) | (table.index > n - kept)]
    table.attrs["note"] = note
    return table


def _eigenvectors(structure: Structure) -> tuple[Array, Array, Array, str]:
    """Eigenvalues, and left and right eigenvectors with left' right = I."""
    similar = structure.similarity
    if similar is not None and np.ptp(similar.log_d) < 20:
        values, vectors = np.linalg.eigh(similar.symmetric.toarray())
        root = np.exp(similar.log_d / 2)[:, None]
        note = _DIRECTED if similar.log_d.any() else _SYMMETRIC
        return values, vectors * root, vectors / root, note
    values, left = np.linalg.eig(structure.matrix.T.toarray())
    if np.linalg.cond(left) < 1e7:
        return values, left, np.linalg.inv(left).T, _DIRECTED
    warn(_DEFECTIVE)
    return values, left, np.full(left.shape, np.nan), _DEFECTIVE
