"""The package's public surface, as plain data.

`python tests/public_surface.py > tests/reference/surface-VERSION.json` pins a release.
"""

import inspect
import json

import numpy as np
import pandas as pd
from reference_data import columbus_frame, small_panel

import pysal_ordsar as ordsar

# What results and weights offer the package's other layers. The manual has none of it.
INTERNAL = {
    ordsar.Result: "problem solution reporting within of class_for",
    ordsar.Weights: "aligned components covering decomposition from_edges match matrix "
    "neighbor_counts reordered row_sums subset",
}
TABLES = ["tidy", "conf_int", "impacts", "diagnostics", "predict", "to_frame"]
PANEL_CLASSES = ["ML_LagFE", "ML_LagRE", "ML_ErrorFE", "ML_ErrorRE", "ML_ErrorPooled"]


def public(thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    hidden = " ".join(v for k, v in INTERNAL.items() if issubclass(kind, k)).split()
    return [name for name in dir(thing) if name[0] != "_" and name not in hidden]


def callables():
    for module in (ordsar, ordsar.builders, ordsar.plots):
        prefix = module.__name__.removeprefix("pysal_ordsar")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{prefix}.{name}".lstrip(".")
            if inspect.isfunction(thing):
                yield path, thing
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                if name.startswith(("ML_", "Panel_")) or name == "Weights":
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
    learned = ordsar.learn_weights(panel, candidates=w, variances="equal")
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
    fits |= cross_sections(data, formula, w) | panels(w)
    made["networks"] = fits["several"].networks()
    made["output_chow"] = fits["regimes"].output_chow
    made["chow"] = fits["regimes"].chow
    made["one regime"] = fits["separate"].multi[0]
    made["bsk"] = fits["ML_ErrorPooled"].bsk
    for model, result in fits.items():
        made[model] = result
        made[f"{model}.output"] = result.output
        made[f"{model}.diagnostics rows"] = result.diagnostics().T
        made[f"{model}.impacts by unit"] = result.impacts(per_unit=True)
        for call in TABLES:
            made[f"{model}.{call}"] = getattr(result, call)()
    return made


def cross_sections(data, formula, w):
    y, x, side = data["CRIME"], data[["INC"]], data["NSA"].astype(int)
    near = ordsar.builders.nearest_neighbors(data, 3, transform="r")
    options = {
        "ols": {"model": "ols"},
        "slx": {"model": "slx"},
        "adjusted": {"adjust": True},
        "robust": {"robust": True},
        "robust error": {"model": "error", "robust": True},
        "case weights": {"case_weights": "HOVAL"},
        "regimes": {"regimes": "NSA"},
        "several": {"w": {"queen": w, "near": near}},
    }
    return {
        name: ordsar.fit(formula, data, **({"w": w} | chosen))
        for name, chosen in options.items()
    } | {
        "separate": ordsar.ML_Lag_Regimes(y, x, side, w, regime_lag_sep=True),
        "error regimes": ordsar.ML_Error_Regimes(y, x, side, w),
    }


def panels(w):
    data = small_panel(w)
    y, x = data["y"].to_numpy(), data["x"].to_numpy()
    options = {
        "unit effects": {},
        "twoway": {"model": "durbin", "effects": "twoway"},
        "random": {"model": "error", "effects": "random"},
        "pooled": {"effects": "none"},
        "robust panel": {"robust": True},
        "dynamic": {"dynamic": True},
        "unbalanced": {"data": data.drop(index=[60, 110])},
    }
    shared = {"data": data, "w": w, "unit": "unit", "time": "time"}
    return {
        name: ordsar.fit("y ~ x", **(shared | chosen))
        for name, chosen in options.items()
    } | {name: getattr(ordsar, name)(y, x, w) for name in PANEL_CLASSES}


def members(thing):
    """A table's columns, or an object's attributes with their types and shapes."""
    if isinstance(thing, pd.DataFrame | pd.Series):
        return list(map(str, thing.keys()))
    values = {n: getattr(thing, n) for n in public(thing) if hasattr(thing, n)}
    return [f"{name}: {kind_of(value)}" for name, value in values.items()]


def kind_of(value):
    if isinstance(value, np.ndarray):
        return f"array{value.shape}"
    for kind in (pd.Index, pd.DataFrame, str):  # a subclass keeps the promise
        if isinstance(value, kind):
            return kind.__name__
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
