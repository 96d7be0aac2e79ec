"""Pickles are caches within one version, and say so when they are opened in another.

Every pickle names `check_version` and `blank`, so they must keep their names, their
arguments and this module.
"""

from typing import Any, NoReturn

import pysal_ordsar

from .errors import InputError, warn


def check_version(made: str) -> None:
    if made != pysal_ordsar.__version__:
        warn(
            f"This pickle was made by pysal_ordsar {made}, and this is "
            f"{pysal_ordsar.__version__}. It may fail to load, or hold results that "
            "have since been corrected. Make it again from the data."
        )


def blank(checked: None, kind: type) -> object:
    return object.__new__(kind)


def refuse_first_release() -> NoReturn:
    raise InputError(
        "This pickle was made by pysal_ordsar 0.1.0, and cannot be opened in "
        f"{pysal_ordsar.__version__}. Make it again from the data, or open it in 0.1.0 "
        "and save its tables."
    )


class _Stamp:
    """Loading it checks the version."""

    def __reduce__(self) -> tuple[Any, ...]:
        return check_version, (pysal_ordsar.__version__,)


# A pickle stores one object once, so it warns once however many results it holds.
_STAMP = _Stamp()


class Versioned:
    """A base for the public classes that users pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The stamp loads before the class and its state, either of which may be gone.
        return blank, (_STAMP, type(self)), (vars(self),)

    def __setstate__(self, state: tuple[dict[str, Any]] | dict[str, Any]) -> None:
        if isinstance(state, dict):  # 0.1.0 wrote a bare state, and no stamp
            refuse_first_release()
        (attributes,) = state
        vars(self).update(attributes)
