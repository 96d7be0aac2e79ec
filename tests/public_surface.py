"""The package's public surface, as plain data.

`python tests/public_surface.py > tests/reference/surface-VERSION.json` pins a release.
"""

import inspect
import json

import numpy as np
import pandas as pd
from reference_data import columbus_frame

import pysal_ordsar as ordsar


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def callables():
    for module in (ordsar, ordsar.builders, ordsar.plots):
        prefix = module.__name__.removeprefix("pysal_ordsar")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{prefix}.{name}".lstrip(".")
            if inspect.isfunction(thing):
                yield path, thing
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                if name.startswith("ML_") or name == "Weights":
                    yield path, thing
                for member in public(thing):
                    if inspect.isfunction(method := getattr(thing, member)):
                        yield f"{path}.{member}", method


def arguments(function):
    """By name: the position (None if keyword-only) and the default."""
    return {
        p.name: [
            position if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            None if p.default is p.empty else repr(p.default),
        ]
        for position, p in enumerate(inspect.signature(function).parameters.values())
        if p.kind != p.VAR_KEYWORD
    }


def outputs():
    data, formula = columbus_frame(), "CRIME ~ INC + HOVAL"
    models = ("lag", "error", "durbin", "durbin_error", "sac", "car")
    fits = {model: ordsar.fit(formula, data, model=model) for model in models}
    lag, y = fits["lag"], data["CRIME"]
    w, implied = lag.weights, ordsar.implied_correlation(lag)
    panel = ordsar.simulate(w, 0.5, draws=12, rng=0).drop(columns="x").T.to_numpy()
    learned = ordsar.learn_weights(panel, candidates=w)
    made = {
        "Weights": w,
        "ML_Lag": ordsar.ML_Lag(y, data[["INC"]], w),
        "ML_Error": ordsar.ML_Error(y, data[["INC"]], w),
        "convergence": lag.convergence,
        "criteria": lag.criteria,
        "bootstrap_test": lag.bootstrap_test(draws=19, rng=0),
        "profile": lag.profile(),
        "factors": w.factors(y),
        "compare": ordsar.compare(fits),
        "cross_check": ordsar.cross_check(lag),
        "fit_many": ordsar.fit_many(y, data[["INC"]], w),
        "consistency": ordsar.consistency(y, w),
        "shift_table": ordsar.shift_table(lag, 1),
        "newton_starts": ordsar.newton_starts(lag),
        "implied": implied,
        "implied.pairs": implied.pairs(),
        "implied.summary": implied.summary(),
        "implied.observed": implied.observed(panel),
        "correlation_bands": ordsar.correlation_bands(w, 0.5),
        "rank_swaps": ordsar.rank_swaps(w, [0.2, 0.5]),
        "learned": learned,
        "learned.convergence": learned.convergence,
        "learned.validation": learned.validation,
        "learned.validation rows": learned.validation.T,
        "simulate": ordsar.simulate(w, 0.5, rng=0),
        "monte_carlo": ordsar.monte_carlo(w, 0.5, draws=20, rng=0),
    }
    for model, result in fits.items():
        made[model] = result
        made[f"{model}.output"] = result.output
        made[f"{model}.diagnostics rows"] = result.diagnostics().T
        made[f"{model}.impacts by unit"] = result.impacts(per_unit=True)
        for call in [
            "tidy",
            "conf_int",
            "impacts",
            "diagnostics",
            "predict",
            "to_frame",
        ]:
            made[f"{model}.{call}"] = getattr(result, call)()
    return made


def members(thing):
    """A table's columns, or an object's attributes with their types and shapes."""
    if isinstance(thing, pd.DataFrame | pd.Series):
        return list(map(str, thing.keys()))
    values = {name: getattr(thing, name) for name in public(thing)}
    return [f"{name}: {kind_of(value)}" for name, value in values.items()]


def kind_of(value):
    if isinstance(value, np.ndarray):
        return f"array{value.shape}"
    if isinstance(value, pd.Index):
        return "Index"
    return "method" if callable(value) else type(value).__name__


def surface():
    return {
        "names": {
            name: [c.__name__ for c in getattr(getattr(ordsar, name), "__mro__", [])]
            for name in ordsar.__all__
        },
        "arguments": {name: arguments(thing) for name, thing in callables()},
        "members": {name: members(thing) for name, thing in outputs().items()},
    }


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f' "{name}": {json.dumps(v)}' for name, v in entries.items())
        + "\n}"
        for title, entries in surface().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
