"""The manual's statistical figures: python benchmarks/evidence.py [NAME ...]

The names are findings, coverage, bootstrap, intervals and hausman. Nothing is timed.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import Skipped, load, show
from joblib import Parallel, delayed

import pysal_ordsar as ordsar
from pysal_ordsar import builders


def networks(*sizes):
    made = {}
    for n in sizes:
        made[f"random {n}"] = builders.random_network(
            n, 0.1, islands=False, transform="r", rng=n
        )
        made[f"nested {n}"] = builders.nested_blocks(n, transform="r")
    return made


def ranges(sizes, rho, x_rho, estimators):
    rows = []
    for model in ("error", "lag"):
        table = ordsar.monte_carlo(
            networks(*sizes),
            rho,
            model,
            x_rho=x_rho,
            estimators=estimators,
            sigma=9 / 8,
            draws=2000,
            rng=0,
            n_jobs=-1,
        )
        for name, cells in table[table["parameter"] == "rho"].groupby(
            "estimator", sort=False
        ):
            rows.append(
                {
                    "model": model,
                    "estimator": name,
                    "cells": len(cells),
                    "coverage": "{:.2%} to {:.2%}".format(
                        *cells["coverage"].agg(["min", "max"])
                    ),
                    "bias": "{:.2f} to {:.2f}".format(
                        *cells["bias"].agg(["min", "max"])
                    ),
                    "on boundary": f"{cells['on_boundary'].mean() / 2000:.1%}",
                    "failed": cells["failed"].sum(),
                }
            )
    return rows


def findings():
    """Dow, Burton and White's 72 cells, averaged over x's autocorrelation"""
    table = ordsar.monte_carlo(
        networks(20, 30, 40),
        [0.2, 0.4, 0.6, 0.8],
        "error",
        x_rho=[0, 0.4, 0.8],
        sigma=9 / 8,  # their errors have variance 81, and their regressor's shocks 64
        draws=2000,
        rng=0,
        n_jobs=-1,
    )
    means = table.groupby(["parameter", "estimator", "weights", "rho"]).mean()
    ml, adjusted = means.loc["rho", "ml"], means.loc["rho", "adjusted"]
    summary = means.loc["x", "ml"][["efficiency"]].assign(
        ml_bias=ml["bias"],
        adjusted_bias=adjusted["bias"],
        wald_coverage=ml["coverage"],
        adjusted_coverage=adjusted["coverage"],
    )
    return summary.reset_index().to_dict("records")


def coverage():
    """95% intervals for rho over Dow, Burton and White's design, 2,000 draws a cell"""
    return ranges(
        (20, 30, 40), [0.2, 0.4, 0.6, 0.8], [0, 0.4, 0.8], ["ml", "profile", "adjusted"]
    )


def bootstrap():
    """How often the bootstrap test accepts the true rho, on the design's corners"""
    return ranges((20, 40), [0.2, 0.8], 0.4, ["bootstrap"])


def covers(model, y, x, w, rho, seed):
    warnings.simplefilter("ignore")
    result = {"error": ordsar.ML_Error, "lag": ordsar.ML_Lag}[model](y, x, w)
    lower, upper = result.conf_int(method="bootstrap", draws=199, rng=seed).iloc[-1]
    return lower <= rho <= upper


def intervals():
    """Coverage of conf_int(method="bootstrap") itself, 2,000 draws a cell"""
    rows = []
    for model in ("error", "lag"):
        for (name, w), rho in zip(networks(20).items(), (0.8, 0.2)):
            w = ordsar.Weights(w)
            *outcomes, x = (
                ordsar.simulate(
                    w, rho, model, sigma=9 / 8, x_rho=0.4, draws=2000, rng=0
                )
                .to_numpy()
                .T
            )
            hits = Parallel(-1)(
                delayed(covers)(model, y, x, w, rho, seed)
                for seed, y in enumerate(outcomes)
            )
            rows.append(
                {
                    "model": model,
                    "weights": name,
                    "rho": rho,
                    "coverage": f"{np.mean(hits):.2%}",
                }
            )
    return rows


def hausman():
    """Rejections at 5% of a true error model, in 1,000 draws at the fitted lambda"""
    rows = []
    for name in ("columbus", "boston"):
        y, x, w = load(name)
        fit = ordsar.ML_Error(y, x, w)
        draws = ordsar.simulate(
            fit.weights, fit.lam, "error", x=x, draws=1000, rng=0
        ).filter(like="y_")
        fits = [ordsar.ML_Error(draws[column], x, fit.weights) for column in draws]
        for form in ("exact", "spatialreg"):
            tests = pd.DataFrame(
                [f.diagnostics(hausman=form).loc["hausman"] for f in [fit, *fits]]
            )
            rejected = (tests["p_value"].iloc[1:] < 0.05).mean()
            rows.append(
                {
                    "data": name,
                    "form": form,
                    "on the data": tests["statistic"].iloc[0],
                    "rejected": rejected,
                }
            )
    return rows


if __name__ == "__main__":
    for name in sys.argv[1:] or [
        "findings",
        "coverage",
        "bootstrap",
        "intervals",
        "hausman",
    ]:
        try:
            show(globals()[name].__doc__, globals()[name]())
        except Skipped as reason:
            print(f"Skipped {name}: {reason}")
