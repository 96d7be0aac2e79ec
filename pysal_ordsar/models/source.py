"""Formulas evaluated on a table, and what a fit keeps to evaluate them again."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import as_floats, not_numeric
from ..base.errors import InputError, InputTypeError, listing, user_frame

_NUMBER = re.compile(r"\s*[-+]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")


@dataclass(frozen=True)
class Source:
    """The formula's right-hand side with its learned state, and the geometry."""

    spec: Any
    geometry: Any
    shortcut: tuple[str, int] | None  # the name that built W, and k

    def regressors(self, data: Any) -> pd.DataFrame:
        """The fit's columns for other data, with the same categories and scalings."""
        from formulaic.errors import DataMismatchWarning

        table = used_columns(self.spec.formula, data)
        if missing := missing_cells(table):
            raise InputError(f"{missing} Fill them, or leave those rows out.")
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                matrix = _evaluate(self.spec.get_model_matrix, table, data)
            except DataMismatchWarning as mismatch:
                unseen = re.search(r"\{.*\}", str(mismatch))
                raise InputError(
                    "The data has categories that the fit never saw: "
                    f"{unseen[0] if unseen else mismatch}. Recode or drop those rows."
                ) from None
        return without_intercept(matrix).set_axis(data.index)


def parse(formula: Any) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    example = (
        "Write it as 'y ~ x1 + x2', with `backticks` around names that hold spaces."
    )
    try:
        parsed = Formula(formula) if isinstance(formula, str) else formula
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula. {example}\n{error}") from None
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise InputError(
            f"The formula needs one outcome and one right-hand side. {example}"
        )
    return parsed


def used_columns(formula: Any, data: Any) -> pd.DataFrame:
    """The columns that the formula names, in types that formulaic reads rightly."""
    if not isinstance(data, pd.DataFrame):
        raise InputTypeError(
            f"A formula needs a DataFrame, not a {type(data).__name__}."
        )
    parts = [formula.lhs, formula.rhs] if hasattr(formula, "lhs") else [formula]
    factors = {
        factor.expr for part in parts for term in part for factor in term.factors
    }
    words = set(factors)
    for factor in factors - set(data.columns):
        words.update(
            *re.findall(r"`([^`]*)`|Q\(['\"](.*?)['\"]\)|(?<![\w.])(\w+)", factor)
        )
    names = [name for name in data.columns if name in words]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(
            f"The data has several columns named {listing(repeated)}. Rename them."
        )
    columns = {name: _readable(data[name], bare=name in factors) for name in names}
    return pd.DataFrame(columns, data.index)


def _readable(column: pd.Series, bare: bool) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    problem = not_numeric("the data", column)
    if not problem:
        whole = column.dtype.kind in "biu" and not column.hasnans
        values = as_floats("the data", column.to_frame())[:, 0]
        return np.array(column.tolist()) if whole else values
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


def missing_cells(table: pd.DataFrame) -> str:
    """Where the table has NaN or infinity; empty if it has none."""
    bad = is_missing(table)
    if not bad.any():
        return ""
    return (
        "The data has missing or infinite values (NaN or inf) in rows "
        f"{listing(table.index[bad.any(axis=1)])} of columns "
        f"{listing(table.columns[bad.any(axis=0)])}."
    )


def is_missing(table: pd.DataFrame) -> Any:
    return (table.isna() | table.isin([np.inf, -np.inf])).to_numpy(dtype=bool)


def model_matrices(formula: Any, table: pd.DataFrame, data: pd.DataFrame) -> Any:
    return _evaluate(formula.get_model_matrix, table, data)


def without_intercept(matrix: Any) -> pd.DataFrame:
    return pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")


def _evaluate(
    build: Callable[..., Any], table: pd.DataFrame, data: pd.DataFrame
) -> Any:
    from formulaic.errors import FormulaicError

    # As in R, a formula may call the functions that its author can see.
    frame = user_frame()[0]
    scope = {**frame.f_globals, **frame.f_locals}
    # A stray vector with a column's name would be matched to the rows unchecked.
    context = {
        k: v for k, v in scope.items() if not isinstance(v, np.ndarray | pd.Series)
    }
    try:
        with np.errstate(all="ignore"):
            return build(
                table.reset_index(drop=True), context=context, na_action="ignore"
            )
    except FormulaicError as error:
        raise InputError(
            f"Cannot evaluate the formula: {error} The data's columns are "
            f"{listing(data.columns, 40)}."
        ) from None
