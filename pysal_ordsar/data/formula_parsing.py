"""Reading a formula: which columns it uses, and what else it takes from its author."""

import ast
import copy
import re
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, InputTypeError, user_frame

_SYNTAX = "Write it as 'y ~ x1 + x2', with `backticks` around names that hold spaces."


class Scope(dict[str, Any]):
    """The functions and constants that a formula names. It pickles, lambdas and all."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _load_scope, (cloudpickle.dumps(dict(self)),)


def _load_scope(stored: bytes) -> Scope:
    import pickle

    return Scope(pickle.loads(stored))


def parse(formula: Any, data: Any) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str) or not isinstance(data, pd.DataFrame):
        raise InputTypeError(
            "fit takes a formula as text and then a DataFrame. For arrays, use ML_Lag."
        )
    # Q("a b") is patsy's spelling of `a b`.
    formula = re.sub(r"\bQ\((['\"])(.*?)\1\)", r"`\2`", formula)
    # What a dot stands for.
    others = [
        c for c, t in data.dtypes.items() if isinstance(c, str) and t.name != "geometry"
    ]
    try:
        parsed = Formula.from_spec(
            formula, context={"__formulaic_variables_available__": others}
        )
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula. {_SYNTAX}\n{error}") from None
    if not hasattr(parsed, "lhs") or isinstance(getattr(parsed, "rhs"), tuple):  # noqa: B009
        raise InputError(
            f"The formula needs one outcome and one right-hand side. {_SYNTAX}"
        )
    return parsed


def names_in(*sides: Any) -> tuple[set[str], set[str]]:
    """The names that stand alone as terms, and all names, in sides of a formula."""
    bare, inner = set(), set()
    for factor in {
        factor for side in sides for term in side for factor in term.factors
    }:
        if factor.eval_method.value == "lookup":
            bare.add(factor.expr)
        elif factor.eval_method.value == "python":
            inner.update(re.findall("`([^`]*)`", factor.expr))
            tree = ast.parse(re.sub("`[^`]*`", "(None)", factor.expr).strip())
            inner.update(
                node.id for node in ast.walk(tree) if isinstance(node, ast.Name)
            )
    return bare, bare | inner


def capture(formula: Any, data: pd.DataFrame) -> Scope:
    """What the formula names outside the data, as its author sees it now."""
    frame, scope = user_frame()[0], Scope()
    visible = {**frame.f_globals, **frame.f_locals}
    bare, names = names_in(formula.lhs, formula.rhs)
    from formulaic.transforms import TRANSFORMS

    for name in (names - bare - set(data.columns)) & set(visible):
        value = visible[name]
        if name in TRANSFORMS and not callable(value):
            continue  # a matrix called I or C must not hide the transformation
        vector = isinstance(value, np.ndarray) and value.shape[:1] == (len(data),)
        if vector or isinstance(value, pd.Series | pd.DataFrame):
            raise InputError(
                f"The formula takes rows from {name!r}, which would be matched to the "
                "data unchecked. Add those values to the data as a column."
            )
        scope[name] = (
            copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value
        )
    return scope
