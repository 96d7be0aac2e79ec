"""A second opinion from spreg."""

import io
import warnings
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import known_keywords
from ..base.errors import warn
from ..base.resources import fits_in_memory
from ..likelihood.fit import Fit
from ..results.result import Result, require_result

# spreg takes a dense determinant at each step, which underflows at about this size.
_SPREG_ROWS = 4000


@known_keywords
def cross_check(result: Result) -> pd.DataFrame:
    """Refit a lag or error model with spreg's ``method="full"``, and compare.

    Returns
    -------
    DataFrame
        ``ours``, ``spreg`` and their ``difference``, for each coefficient and standard
        error, ``logll`` and ``sig2``. Where spreg cannot be right or cannot run, a
        warning and ``attrs["note"]`` say why; if it did not run, its column is NaN.
    """
    fit = require_result("result", result).solution
    ours, note = _figures(result), _obstacle(fit)
    theirs = np.full(len(ours), np.nan)
    if not note:
        try:
            theirs = _figures(_refit(fit))
        except Exception as error:  # spreg raises plain Exceptions
            note = f"spreg could not fit this model: {error}"
    if not fit.model.adjust and abs(fit.spatial[0]) >= 1:
        note = (
            "spreg cannot be right here: it searches only (-1, 1), and the maximum is "
            f"at {fit.spatial[0]:.6g}. {note}"
        )
    elif not note and not np.isclose(ours[-2], theirs[-2], rtol=1e-7, atol=1e-7):
        lower, upper = result.bounds
        note = (
            f"spreg stopped at another point, with log-likelihood {theirs[-2]:.6f} "
            f"against {ours[-2]:.6f}. It follows one peak in (-1, 1), whereas these "
            f"weights allow ({lower:.6g}, {upper:.6g})."
        )
    rows = [*result.name_x, *(f"se({name})" for name in result.name_x), "logll", "sig2"]
    table = pd.DataFrame(
        {"ours": ours, "spreg": theirs, "difference": ours - theirs}, rows
    )
    table.attrs["note"] = note.strip()
    if note:
        warn(note.strip())
    return table


def _obstacle(fit: Fit) -> str:
    n = fit.route.n
    reasons = {
        f"it has no ML {fit.model.kind.upper()} model": not fit.model.spreg_class,
        "it has no adjusted likelihood": fit.model.adjust,
        "it always adds a constant": fit.model.basis.constant != 0 or fit.x[0, 0] != 1,
        "it refuses a non-zero diagonal": fit.route.matrix.diagonal().any(),
        f"{n:,} rows are too large for its dense method ({64e-9 * n * n:,.1f} GB, "
        f"and unreliable above {_SPREG_ROWS:,} rows)": n > _SPREG_ROWS
        or not fits_in_memory(64.0 * n * n),
    }
    found = [reason for reason, applies in reasons.items() if applies]
    return f"spreg cannot run this fit: {'; '.join(found)}." if found else ""


def _refit(fit: Fit) -> Any:
    import spreg

    from ..weights.adapter import to_w

    w = to_w(fit.route.matrix, pd.RangeIndex(fit.route.n))
    # spreg drops a constant column and adds its own, and needs at least one column.
    x = fit.x[:, 1:] if fit.x.shape[1] > 1 else fit.x
    options: dict[str, Any] = {"spat_impacts": None} if fit.lag else {}
    estimator = getattr(spreg, str(fit.model.spreg_class))
    with redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return estimator(fit.y[:, None].copy(), x.copy(), w, method="full", **options)


def _figures(model: Any) -> Any:
    parts = (model.betas, model.std_err, model.logll, model.sig2)
    return np.concatenate([np.ravel(part) for part in parts])
