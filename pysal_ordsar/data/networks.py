"""One W or a dict of several, for the lag and for the errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..base.errors import InputError, listing, warn
from ..weights.core import Weights, is_dict, named

_ALIKE = 0.02  # the share of a network's links that the others do not account for
_SAME = 1e-10


def members(w: Any, argument: str) -> list[tuple[str, Any]]:
    """Each set of weights in an argument, with its name for messages."""
    if w is None and argument != "w":
        return []
    if not is_dict(w):
        return [(argument, w)]
    return [(f"{argument}[{name!r}]", one) for name, one in named(w).items()]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Have an error about "w" say which of several sets of weights is meant."""
    try:
        yield
    except InputError as error:
        if name == "w":
            raise
        raise type(error)(f"In {name}: {error}") from error.__cause__


def regrouped(found: Sequence[Weights], w: Any, w2: Any) -> tuple[Any, Any]:
    """The members of w and then of w2, in the shapes of those arguments."""
    rest = iter(found)

    def like(given: Any) -> Any:
        if is_dict(given):
            return {name: next(rest) for name in given}
        return None if given is None else next(rest)

    return like(w), like(w2)


def several(w: Any, found: Sequence[Weights]) -> dict[str, Weights]:
    """The networks by name, if there is more than one and they can be told apart."""
    if len(found) < 2:
        return {}
    networks = dict(zip(map(str, w), found))
    if len(networks) < len(found):
        raise InputError(f"The networks {listing(w)} need names that differ as text.")
    _require_distinct(networks)
    return networks


def _require_distinct(networks: dict[str, Weights]) -> None:
    matrices = [weights.matrix for weights in networks.values()]
    overlaps = np.array([[a.multiply(b).sum() for b in matrices] for a in matrices])
    sizes = np.sqrt(overlaps.diagonal())
    values, vectors = np.linalg.eigh(overlaps / np.outer(sizes, sizes))
    # Each small eigenvalue is a combination that nearly cancels.
    parts = abs(vectors[:, values < (_SAME if values[0] < _SAME else _ALIKE)])
    involved = (parts > 0.1 * parts.max(axis=0)).any(axis=1)
    names = listing(np.array(list(networks), dtype=object)[involved], 12)
    if values[0] < _SAME:
        raise InputError(
            f"The networks {names} cannot be told apart: one is a multiple or a sum "
            "of the others. Drop one of them."
        )
    if values[0] < _ALIKE:
        warn(
            f"The networks {names} are so alike that their coefficients can hardly be "
            "told apart. Drop one, or keep in it only the links that the others lack."
        )
