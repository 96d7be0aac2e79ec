"""Formulas evaluated on a table, and what a fit keeps to evaluate them again."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import as_floats, describe_gaps, not_numeric
from ..base.errors import InputError, InputTypeError, listing
from ..base.types import Array
from .formula_parsing import Scope, names_in

_NUMBER = re.compile(r"\s*[-+]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")
_UNSEEN = (
    "The data has categories that the fit never saw: {}. Recode or drop those rows."
)


@dataclass(frozen=True)
class Source:
    """What a fit from a formula remembers of where its data came from."""

    spec: Any  # the right-hand side, with its learned categories and scalings
    scope: Scope
    dtypes: pd.Series  # of the columns that it reads
    geometry: Any
    shortcut: tuple[str, int] | None  # the name that built W, and k
    dropped_ids: pd.Series  # by row label, the ids in W of the rows left out

    def regressors(self, data: Any) -> pd.DataFrame:
        """The fit's columns for other data, with the same categories and scalings."""
        from formulaic.errors import DataMismatchWarning

        if not isinstance(data, pd.DataFrame):
            raise InputTypeError(
                "A fit from a formula predicts from a DataFrame. Pass one."
            )
        if absent := [name for name in self.dtypes.index if name not in data.columns]:
            raise InputError(
                f"The data lacks the fit's columns {listing(absent)}. Add them."
            )
        table = _select(data, list(self.dtypes.index))
        if missing := _missing_cells(table):
            raise InputError(f"{missing} Fill them, or leave those rows out.")
        columns = {
            name: _like(table[name], dtype) for name, dtype in self.dtypes.items()
        }
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                matrix = _evaluate(
                    self.spec.get_model_matrix,
                    pd.DataFrame(columns, table.index),
                    self.scope,
                    data,
                )
            except DataMismatchWarning as mismatch:
                unseen = re.search(r"\{.*\}", str(mismatch))
                raise InputError(
                    _UNSEEN.format(unseen[0] if unseen else mismatch)
                ) from None
        return without_intercept(matrix).set_axis(data.index)


def complete_matrices(
    formula: Any, data: pd.DataFrame, scope: Scope, drop: bool
) -> tuple[Any, Array]:
    """The formula on the complete rows, and which rows those are."""
    keep = np.ones(len(data), dtype=bool)
    values, matrices = used_columns(data, formula.lhs, formula.rhs), None
    # Transformations such as log can make new gaps, and must then see fewer rows.
    while (gaps := _is_missing(values).any(axis=1)).any() or matrices is None:
        if gaps.any() and not drop:
            raise InputError(
                f"{_missing_cells(values)} Fill them, or pass missing='drop'."
            )
        keep[keep] = ~gaps
        if not keep.any():
            raise InputError(
                f"No row is complete. {_missing_cells(values)} If a transformation "
                "such as scale() spreads a gap, make its argument a column first."
            )
        table = used_columns(data[keep], formula.lhs, formula.rhs)
        matrices = _evaluate(formula.get_model_matrix, table, scope, data)
        values = pd.concat(
            [pd.DataFrame(matrices.lhs), pd.DataFrame(matrices.rhs)], axis=1
        )
        state = matrices.rhs.model_spec.encoder_state
        made = [
            f
            for f, (kind, _) in state.items()
            if kind.value == "categorical" and f not in table
        ]
        if made and not _is_missing(values).any():
            # A missing category looks like the baseline once it is coded as dummies.
            present = _evaluate(
                formula.get_model_matrix, table, scope, data, "drop"
            ).rhs.index
            values[" or ".join(made)] = np.where(values.index.isin(present), 0, np.nan)
        values.index = table.index
    return matrices, keep


def used_columns(data: pd.DataFrame, *sides: Any) -> pd.DataFrame:
    """The columns that the sides name, in types that formulaic reads rightly."""
    bare, names = names_in(*sides)
    table = _select(data, [name for name in data.columns if name in names])
    return pd.DataFrame(
        {name: _readable(table[name], name in bare) for name in table}, data.index
    )


def without_intercept(matrix: Any) -> pd.DataFrame:
    return pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")


def _select(data: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(data[list(dict.fromkeys(names))])
    if len(repeated := table.columns[table.columns.duplicated()]):
        raise InputError(
            f"The data has several columns named {listing(repeated)}. Rename them."
        )
    return table


def _readable(column: pd.Series, bare: bool) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    problem = not_numeric("the data", column)
    if not problem:
        whole = column.dtype.kind in "biu" and not column.hasnans
        return (
            np.array(column.tolist())
            if whole
            else as_floats("the data", column.to_frame())[:, 0]
        )
    present = column.dropna()
    if pd.api.types.infer_dtype(present) != "string":
        if bare:
            raise InputTypeError(problem)
        return column.array
    if (
        bare
        and np.mean([bool(_NUMBER.fullmatch(v)) for v in present.iloc[:1000]]) > 0.5
    ):
        raise InputTypeError(
            f"{problem} If these are categories, write C({column.name})."
        )
    return pd.Series(column.to_numpy(dtype=object), column.index, dtype=object)


def _like(column: pd.Series, dtype: Any) -> Any:
    """A new column in the type that the fit saw, which decides how it is coded."""
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "b":
        levels = [False, True] if dtype.kind == "b" else dtype.categories.tolist()
        codes = {level: code for code, level in enumerate(levels)}
        if unseen := [
            value for value in column.unique().tolist() if value not in codes
        ]:
            raise InputError(_UNSEEN.format(f"{listing(unseen)} in {column.name!r}"))
        found = np.array([codes[value] for value in column.tolist()], dtype=int)
        return (
            found > 0
            if dtype.kind == "b"
            else pd.Categorical.from_codes(found, dtype=dtype)
        )
    if dtype.kind in "iuf":
        plain = column.astype(object) if column.dtype == "category" else column
        values = as_floats("the data", plain.to_frame())[:, 0]
        return (
            values.astype(int)
            if dtype.kind != "f" and (values % 1 == 0).all()
            else values
        )
    return column.astype(dtype)


def _missing_cells(table: pd.DataFrame) -> str:
    """Where the table has NaN or infinity; empty if it has none."""
    bad = _is_missing(table)
    return describe_gaps("The data", table, bad) if bad.any() else ""


def _is_missing(table: pd.DataFrame) -> Array:
    return (table.isna() | table.isin([np.inf, -np.inf])).to_numpy(dtype=bool)


def _evaluate(
    build: Callable[..., Any],
    table: pd.DataFrame,
    scope: Scope,
    data: pd.DataFrame,
    gaps: str = "ignore",
) -> Any:
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            return build(
                table.reset_index(drop=True), context=dict(scope), na_action=gaps
            )
    except FormulaicError as error:
        raise InputError(
            f"Cannot evaluate the formula: {error} The data's columns are "
            f"{listing(data.columns, 40)}."
        ) from None
