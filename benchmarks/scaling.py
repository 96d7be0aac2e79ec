"""How each call grows with n, in plain lag fits, and the route for large networks.

    python benchmarks/scaling.py [calls] [network] [million]

With no arguments it runs all three. In place of "calls", name some of CALLS.
"""

import sys

import numpy as np
from common import (
    describe_machine,
    in_fresh_process,
    load,
    peak_gb,
    show,
    synthetic_links,
    timed,
)

import pysal_ordsar as ordsar

SIZES = (10_000, 100_000)


def implied(result):
    correlation = ordsar.implied_correlation(result)
    return correlation.variances, correlation.pairs()


# For each call: the fit that it starts from, if any, and the call itself.
CALLS = {
    "impacts": (ordsar.ML_Lag, lambda result: result.impacts(per_unit=True)),
    "implied": (ordsar.ML_Lag, implied),
    "implied_sac": (ordsar.ML_SAC, implied),
    "summary": (ordsar.ML_Lag, lambda r: ordsar.implied_correlation(r).summary()),
    "ML_SAC": (None, ordsar.ML_SAC),
    "consistency": (None, lambda y, x, w: ordsar.consistency(y, w)),
    "diagnostics": (ordsar.ML_Lag, lambda result: result.diagnostics()),
}


def time_call(name, n):
    """The seconds for a plain fit, and for the first such call on its weights."""
    estimator, call = CALLS[name]

    def once(data):
        arguments = [estimator(*data)] if estimator else data
        return timed(lambda: call(*arguments))[1]

    once(load("delaunay:500"))  # imports
    data = load(f"delaunay:{n}")
    _, plain = timed(lambda: ordsar.ML_Lag(*data), patience=1)
    return plain, once(data)


def calls(names):
    rows = []
    for name in names:
        row, seconds = {"call": name}, []
        for n in SIZES:
            plain, taken = in_fresh_process(time_call, name, n)
            row |= {f"s at {n:,}": taken, f"fits at {n:,}": taken / plain}
            seconds.append(taken)
        rows.append(row | {"growth": seconds[-1] / seconds[0]})
    show("Calls on Delaunay points", rows)


def time_fit(name, estimator, method):
    ordsar.ML_Lag(*load("delaunay:500"), method=method)  # imports
    data = load(name)
    result, seconds = timed(lambda: getattr(ordsar, estimator)(*data, method=method))
    return {
        "data": name,
        "model": estimator,
        "method": method,
        "seconds": seconds,
        "GB": peak_gb(),
        "estimate": result.betas[-1, 0],
        "Monte Carlo / se": result.convergence.monte_carlo_error / result.std_err[-1],
    }


def accuracy(n=5000):
    """The stochastic route beside the exact one, on a network that both can fit."""
    rows, rng = [], np.random.default_rng(0)
    for transform in "r", "b":
        w = ordsar.Weights(synthetic_links("scale_free", n), transform)
        upper = w.bounds[1]
        for share in 0.5, 0.95:
            data = ordsar.simulate(w, share * upper, rng=rng)
            ours, exact = (
                ordsar.fit("y ~ x", data, w, method=m) for m in ("stochastic", "sparse")
            )
            impacts = (ours.impacts() / exact.impacts()).filter(regex="(t|l|se)$")
            rows.append(
                {
                    "transform": transform,
                    "rho / bound": share,
                    "Monte Carlo / se": ours.convergence.monte_carlo_error
                    / exact.std_err[-1],
                    "gap in rho / se": abs(ours.rho - exact.rho) / exact.std_err[-1],
                    "worst se": abs(ours.std_err / exact.std_err - 1).max(),
                    "worst impact": abs(impacts - 1).max(axis=None),
                }
            )
    show(f"Stochastic beside exact, {n:,} scale-free nodes", rows)


def fits(title, cases):
    show(title, [in_fresh_process(time_fit, *case) for case in cases])


if __name__ == "__main__":
    asked = sys.argv[1:] or ["calls", "network", "million"]
    describe_machine()
    if named := [name for name in CALLS if name in asked or "calls" in asked]:
        calls(named)
    if "network" in asked:
        accuracy()
        models = "ML_Lag", "ML_Error"
        fits("Networks", [("scale_free:100000", m, "stochastic") for m in models])
    if "million" in asked:
        network = "scale_free:1000000", "ML_Lag", "stochastic"
        fits("A million units", [network, ("delaunay:1000000", "ML_Lag", "auto")])
