"""Pickles are caches within one version, and say so when they are opened in another."""

from typing import Any

import pysal_ordsar

from .errors import warn

_KEY = "pickled by version"


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, _KEY: pysal_ordsar.__version__}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    made, now = state.get(_KEY, "0.1.0"), pysal_ordsar.__version__
    if made != now:
        warn(
            f"This pickle was made by pysal_ordsar {made}, and this is {now}. It may "
            "fail or hold results that have since been corrected. Fit it again."
        )
    return {name: value for name, value in state.items() if name != _KEY}
