"""Keywords of spreg's other estimators, which its ML estimators take and ignore."""

from collections.abc import Callable, Collection
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec

from ..base.checks import call_opened, require_known
from ..base.errors import warn
from ..results.options import Reporting

_P = ParamSpec("_P")

# ML_Lag's. Scripts pass them to ML_Error too, whose report has no such parts.
_OF_THE_LAG_REPORT = ("spat_diag", "spat_impacts")
_NOT_IN_SPREG = ("fit", "ML_SAC", "ML_CAR")  # which need not take those in silence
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
    unused = {
        n: keywords[n] for n in _OF_THE_LAG_REPORT if n in keywords.keys() - valid
    }
    Reporting(**unused).checked()
    if unused and caller in _NOT_IN_SPREG:
        warn(
            f"Only the lag model's summary reads {' and '.join(unused)}, so there is "
            "no effect here. Call the result's diagnostics() or impacts()."
        )
    for name in _OF_OTHER_ESTIMATORS:
        if name not in valid and keywords.get(name):
            warn(f"{name} has no effect on {caller}, as in spreg. Leave it out.")
    return {name: value for name, value in keywords.items() if name in valid}


def spreg_keywords(init: Callable[_P, None]) -> Callable[_P, None]:
    """Let an estimator take what spreg's does, and answer a misspelt keyword."""
    valid = [name for name in signature(init).parameters if name != "self"]
    # spreg 1.9.2 put the panel classes' time_effects after slx_vars.
    moved = valid.index("slx_vars") + 1 if "time_effects" in valid else len(valid)

    @wraps(init)
    def checked(self: object, *args: Any, **keywords: Any) -> None:
        if moved < min(len(args), len(valid)):
            warn(
                f"Argument {moved + 1} of {type(self).__name__} is {valid[moved]} here "
                "and in spreg 1.9.0, but time_effects in 1.9.2. Pass it, and those "
                "after it, by name."
            )
        known = without_ignored(type(self).__name__, keywords, valid)
        call_opened(init, self, *args, **known)

    return checked  # type: ignore[return-value]
