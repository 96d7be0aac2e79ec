"""Groups of units with coefficients of their own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import as_list, choice, flag, is_constant, means_all
from ..base.errors import InputError, listing, warn
from ..base.types import Array, Selection, Vector


class RegimeOptions(NamedTuple):
    """spreg's arguments, as the user gave them."""

    regimes: Vector | None = None
    constant_regi: str = "many"
    cols2regi: Selection = "all"
    separate: bool = False
    name_regimes: str | None = None

    def checked(self) -> "RegimeOptions":
        """Refuse options that would do nothing without regimes."""
        separate = flag("regime_lag_sep or regime_err_sep", self.separate or False)
        is_plain = self.constant_regi == "many" and means_all(self.cols2regi)
        if self.regimes is None and (separate or not is_plain):
            raise InputError(
                "constant_regi, cols2regi and separate fits apply to regimes. Pass "
                "regimes=, or leave them out."
            )
        if self.regimes is None and self.name_regimes is not None:
            warn("name_regimes has no effect without regimes=. Leave it out.")
        return self._replace(separate=separate)


@dataclass(frozen=True)
class Regimes:
    name: str
    labels: list[Any]  # sorted
    varying: list[bool]  # for each column of the design before it is split
    constant_regi: str
    separate: bool  # whether each has its own spatial coefficient and variance

    def codes(self, values: pd.Series) -> Array:
        codes = pd.Index(self.labels).get_indexer(pd.Index(values.tolist()))
        if (codes < 0).any():
            raise InputError(
                f"The regimes {listing(values[codes < 0].unique().tolist())} are not "
                f"among the fit's, {listing(self.labels, 12)}. Recode those rows."
            )
        return codes

    def require_enough(self, matrix: Array, names: list[str], codes: Array) -> None:
        """Refuse a regime whose own coefficients cannot be estimated."""
        own = np.flatnonzero(self.varying)
        needed = len(own) + 2 * self.separate
        has_constant = bool(is_constant(matrix[:, own]).any())
        for code, label in enumerate(self.labels):
            part = matrix[codes == code][:, own]
            if len(part) < needed:
                raise InputError(
                    f"Regime {label!r} of {self.name!r} has {len(part)} rows, too few "
                    f"for its {needed} parameters ({listing(names[j] for j in own)}). "
                    "Merge it with another, or share columns with cols2regi."
                )
            flat = is_constant(part) & ~is_constant(matrix[:, own])
            if not has_constant:  # a constant column is then the regime's intercept
                flat &= part[0] == 0
            if flat.any():
                raise InputError(
                    f"{listing([names[j] for j in own[flat]])} is constant within "
                    f"regime {label!r} of {self.name!r}, so it has no slope there. "
                    "Drop it, or share its coefficient with cols2regi."
                )


def choose_regimes(
    asked: RegimeOptions, values: pd.Series, names: list[str], constant: bool
) -> Regimes:
    """`names` are those of the design's columns, with the constant first if any."""
    name = str(asked.name_regimes or values.name or "unknown")
    labels = values.unique().tolist()
    if all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = list(map(int, labels))  # as spreg names them
    try:
        labels.sort()
    except TypeError:
        labels.sort(key=str)
    if len(labels) < 2:
        raise InputError(f"regimes has the one value {labels[0]!r}. Leave it out.")
    shared = choice("constant_regi", asked.constant_regi, ("many", "one"))
    slopes = _varying(asked.cols2regi, names[constant:])
    varying = [shared == "many"] * constant + slopes
    if asked.separate and not all(varying):
        raise InputError(
            "Regimes that are fitted separately share nothing. Leave out "
            "constant_regi and cols2regi."
        )
    if not any(varying):
        raise InputError("No coefficient varies by regime. Leave regimes out.")
    return Regimes(name, labels, varying, shared, asked.separate)


def _varying(cols2regi: Any, names: list[str]) -> list[bool]:
    if means_all(cols2regi):
        return [True] * len(names)
    chosen = as_list(cols2regi)
    is_mask = all(isinstance(item, bool | np.bool_) for item in chosen)
    if is_mask and len(chosen) == len(names):
        return list(map(bool, chosen))
    if not is_mask and all(item in names for item in chosen):
        return [name in chosen for name in names]
    raise InputError(
        f"cols2regi={cols2regi!r} does not fit the columns {listing(names, 30)}. Pass "
        "'all', True or False for each, or the names of those that vary."
    )
