"""Keywords of spreg's other estimators, which its ML estimators take and ignore."""

from collections.abc import Callable, Collection
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec

from ..base.checks import require_known
from ..base.errors import warn

_P = ParamSpec("_P")

# ML_Lag's. Scripts pass them to ML_Error too, whose report has no such parts.
_OF_THE_LAG_REPORT = ("spat_diag", "spat_impacts")
_OF_OTHER_ESTIMATORS = (
    "nonspat_diag",
    "moran",
    "white_test",
    "vif",
    "sig2n_k",
    "hard_bound",
    "cores",
    "regime_lag_sep",
    "regime_err_sep",
)


def without_ignored(
    caller: str, keywords: dict[str, Any], valid: Collection[str]
) -> dict[str, Any]:
    """The keywords that are `valid`. Any that spreg does not know either is refused."""
    ignored = (*_OF_THE_LAG_REPORT, *_OF_OTHER_ESTIMATORS)
    require_known(caller, [name for name in keywords if name not in ignored], valid)
    for name in _OF_OTHER_ESTIMATORS:
        if name not in valid and keywords.get(name):
            warn(f"{name} has no effect on {caller}, as in spreg. Leave it out.")
    return {name: value for name, value in keywords.items() if name in valid}


def spreg_keywords(init: Callable[_P, None]) -> Callable[_P, None]:
    """Let an estimator take what spreg's does, and answer a misspelt keyword."""
    valid = [name for name in signature(init).parameters if name != "self"]

    @wraps(init)
    def checked(self: object, *args: Any, **keywords: Any) -> None:
        known = without_ignored(type(self).__name__, keywords, valid)
        init(self, *args, **known)  # type: ignore[arg-type]

    return checked  # type: ignore[return-value]
