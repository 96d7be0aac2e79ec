"""Learned weights: python benchmarks/learning.py [NAME ...] [--seeds N]

The names are true_prior, serial, variants, recovery, stability, panels and learning.
Only the last is timed. With --release FOLDER, it also times the release kept there.
"""

import argparse
import os
import pickle
import subprocess
import sys
import warnings
from itertools import product

import libpysal
import numpy as np
import pandas as pd
from common import Skipped, peak_gb, shared_table, show, timed
from scipy import optimize, signal

import pysal_ordsar as ordsar
from pysal_ordsar import builders

RHO = 0.4
LENGTHS = (30, 80, 200)


def states():
    return libpysal.graph.read_gal(libpysal.examples.get_path("states48.gal"))


def standardised(matrix):
    return matrix / matrix.sum(axis=1, keepdims=True)


CONTIGUITY = standardised(states().sparse.toarray())


def uneven(rng):
    """Contiguity, with each row drawn uniformly from its simplex."""
    return standardised(CONTIGUITY * rng.exponential(size=CONTIGUITY.shape))


def learn_from(w, periods, rng, shock=0, beta=0, memory=0, rho=RHO, **options):
    """Draw a panel with unit means and errors of variance 1, and learn from it.

    `shock` is the common shock's standard deviation, `beta` a standard normal
    regressor's coefficient, and `memory` the autocorrelation of every series.
    """
    n = len(w)

    def series(columns):
        noise = rng.normal(size=(50 + periods, columns)) * np.sqrt(1 - memory**2)
        return signal.lfilter([1], [1, -memory], noise, axis=0)[50:]

    x = series(n)
    a = np.eye(n) - rho * w
    if options.get("model") == "car":
        y = np.linalg.solve(np.linalg.cholesky(a).T, series(n).T).T + beta * x
    else:
        y = np.linalg.solve(a, (beta * x + series(n)).T).T
    y += shock * series(1) + rng.normal(size=n)
    if not beta:
        return ordsar.learn_weights(y, candidates=CONTIGUITY, **options)
    time, unit = np.indices(y.shape)
    columns = {"unit": unit, "time": time, "y": y, "x": x}
    long = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return ordsar.learn_weights(
        long, candidates=CONTIGUITY, unit="unit", time="time", x="x", **options
    )


def generators(seeds, *cell):
    """Streams that differ from cell to cell."""
    key = list(repr(cell).encode())
    return [np.random.default_rng([seed, *key]) for seed in range(seeds)]


def helped(fit):
    """A kept prior never gets that verdict, which spares its validation."""
    return fit.penalty < np.inf and "Learning helped" in fit.summary


def under_the_prior(seeds, periods, **design):
    w = CONTIGUITY
    if design.get("model") == "car":
        w = (w + w.T) / 2
    fits = [
        learn_from(w, periods, rng, **design)
        for rng in generators(seeds, periods, design)
    ]
    knowing = [
        learn_from(w, periods, rng, **design | {"penalty": np.inf})
        for rng in generators(seeds, periods, design)
    ]
    rho = design.get("rho", RHO)
    errors = np.array([fit.rho - rho for fit in fits])
    return {
        "runs": seeds,
        "rho bias": errors.mean(),
        "mean |error|": abs(errors).mean(),
        "knowing W": np.mean([abs(fit.rho - rho) for fit in knowing]),
        "prior kept": np.mean([fit.penalty == np.inf for fit in fits]),
        "helped": sum(map(helped, fits)),
    }


def true_prior(options):
    """The prior is the truth: the error of rho, and runs that say learning helped"""
    for objective, periods, shock in product(
        ("likelihood", "precision"), LENGTHS, (0, 1)
    ):
        design = {"objective": objective, "periods": periods, "shock": shock}
        yield design | under_the_prior(options.seeds, **design)


def serial(options):
    """The same with a shock and serially correlated periods, at several penalties"""
    cells = product(("cv", 100, 10), (0, 0.5, 0.8), (30, 200))
    for penalty, memory, periods in cells:
        design = {"penalty": penalty, "memory": memory, "periods": periods}
        yield design | under_the_prior(options.seeds, shock=1, **design)


def variants(options):
    """The prior is the truth in other designs, each with 30 periods and a shock"""
    for design in [
        {"rho": 0.0},
        {"rho": 0.8},
        {"rho": -0.4},
        {"beta": 2},
        {"model": "car"},
        {"standardize": True},
    ]:
        figures = under_the_prior(options.seeds, 30, shock=1, **design)
        yield {"design": design} | figures


def recovery(options):
    """A planted uneven W: its error over the prior's, in the Frobenius norm"""
    for beta, periods, shock in product((0, 2), LENGTHS, (0, 1)):
        design = {"beta": beta, "periods": periods, "shock": shock}
        runs = []
        for rng in generators(options.seeds, design):
            w = uneven(rng)
            fit = learn_from(w, rng=rng, **design)
            error = np.linalg.norm(fit.weights.sparse.toarray() - w)
            runs.append(
                {
                    "error ratio": error / np.linalg.norm(CONTIGUITY - w),
                    "rho": fit.rho,
                    "coefficient": fit.coefficients.get("x", np.nan),
                    "shock variance": fit.shock_variance,
                    "helped": helped(fit),
                }
            )
        runs = pd.DataFrame(runs)
        yield design | dict(runs.mean()) | {"worst ratio": runs["error ratio"].max()}


def stability(options):
    """Links that moved towards a planted W, by their stability, with a shock"""
    for truth, periods in [("planted", 80), ("planted", 200), ("prior", 80)]:
        tables = []
        for rng in generators(options.seeds, truth, periods):
            w = uneven(rng) if truth == "planted" else CONTIGUITY
            table = learn_from(w, periods, rng, shock=1).links()
            tables.append(table.assign(true=w[table["focal"], table["neighbor"]]))
        links = pd.concat(tables, ignore_index=True)
        moves = links[["weight", "true"]].sub(links["prior"], axis=0)
        links["right"] = moves.prod(axis=1) > 0
        links["covered"] = links["true"].between(links["lower"], links["upper"])
        bands = pd.cut(links["stability"], [0, 0.7, 0.85, 0.945, 1])
        for band, group in links.groupby(bands, observed=True):
            yield {
                "truth": truth,
                "periods": periods,
                "stability": band,
                "share of links": len(group) / len(links),
                "right direction": group["right"].mean(),
                "truth in range": group["covered"].mean(),
            }


def panels(options):
    """Log-likelihood per held-out period of growth rates"""
    income = pd.read_csv(libpysal.examples.get_path("usjoin.csv")).iloc[:, 2:]
    sales = shared_table("cigar").pivot(index="year", columns="state", values="sales")
    borders = pd.crosstab(*shared_table("cigar_links").to_numpy().T)
    data = {"us_income": (income.T.to_numpy(), states()), "cigar": (sales, borders)}
    for name, standardize, (all_pairs, common_shock) in product(
        data, (False, True), [(False, True), (True, True), (False, False)]
    ):
        levels, links = data[name]
        learned = ordsar.learn_weights(
            np.log(levels),
            candidates=None if all_pairs else links,
            difference=True,
            standardize=standardize,
            common_shock=common_shock,
        )
        table = learned.validation
        yield {
            "panel": name,
            "standardize": standardize,
            "candidates": "all pairs" if all_pairs else "contiguity",
            "shock": common_shock,
            "share": learned.shock_share,
            "rho": learned.rho,
            "penalty": learned.penalty,
            **table["logll"].map("{:.1f}".format),
            **table.loc["learned", ["gain", "gain_se"]],
            "helped": helped(learned),
        }


def learning(options):
    """Learning from 100 periods, beside a release, and SLSQP on the same objective"""
    for n, links, objective, penalty in [
        (46, 5, "likelihood", 1),
        (46, 45, "likelihood", 1),
        (500, 10, "likelihood", 1),
        (46, 5, "likelihood", "cv"),
        (46, 45, "likelihood", "cv"),
        (46, 5, "precision", "cv"),
    ]:
        rng = np.random.default_rng(0)
        nearest = builders.nearest_neighbors(rng.random((n, 2)), links)
        allowed = ordsar.Weights(nearest).sparse.toarray()
        true = standardised(allowed * rng.exponential(size=(n, n)))
        draws = ordsar.simulate(true, 0.6, beta=[0, 0], draws=100, rng=1)
        panel = draws.filter(like="y_").to_numpy().T
        call = {"candidates": allowed, "objective": objective, "penalty": penalty}
        learned, seconds = timed(
            lambda p=panel, c=call: ordsar.learn_weights(p, **c), 0.5
        )
        row = {
            "n": n,
            "links a row": links,
            "objective": objective,
            "penalty": penalty,
            "ours s": seconds,
            "steps": learned.convergence.iterations,
            "GB": peak_gb(),
        }
        if options.release:
            row["ours / release"] = seconds / timed_in(options.release, panel, call)
        if n * links < 1000 and penalty == 1:
            row |= beside_slsqp(learned, panel, allowed)
        yield row


TIMER = """
import pickle, sys
from common import ordsar, timed
panel, call = pickle.load(sys.stdin.buffer)
ordsar.learn_weights(panel[:, :5], penalty=1)  # loads what it needs
print(timed(lambda: ordsar.learn_weights(panel, **call), 0.5)[1])
"""


def timed_in(release, panel, call):
    path = os.pathsep.join([os.path.abspath(release), os.path.dirname(__file__)])
    seconds = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", TIMER],
        input=pickle.dumps((panel, call)),
        cwd=release,
        env=os.environ | {"PYTHONPATH": path},
    )
    return float(seconds)


def beside_slsqp(learned, panel, allowed):
    objective, start = written_out(panel, allowed)
    found, seconds = timed(lambda: slsqp(objective, start, allowed))
    shock = learned.shock_variance * (1 - learned.rho) ** 2 / learned.sig2
    weights = learned.weights.sparse.toarray()[allowed > 0]
    ours = np.r_[weights, learned.rho, np.log(learned.sig2), shock]
    gap = found.fun - objective(ours)[0]
    return {"scipy s": seconds, "scipy's objective - ours": gap}


def written_out(panel, allowed):
    """The likelihood at penalty 1 with its gradient, and a start.

    With unit row sums, Ay has the covariance sigma^2 (I + shock 11').
    """
    n = len(allowed)
    mask = allowed > 0
    cov = np.cov(panel.T, bias=True)
    prior = standardised(allowed)[mask]

    def objective(theta):
        rho, log_variance, shock = theta[-3:]
        w = np.zeros((n, n))
        w[mask] = theta[:-3]
        pull = theta[:-3] - prior
        a = np.eye(n) - rho * w
        inflation = 1 + n * shock
        filtered = a @ cov / np.exp(log_variance)
        whitened = filtered - shock / inflation * filtered.sum(axis=0)
        misfit = np.sum(whitened * a)
        slope = whitened - np.linalg.inv(a).T
        doubled = misfit + n * log_variance + np.log(inflation) + pull @ pull
        in_mean = filtered.sum(axis=0) @ a.sum(axis=0)
        gradient = np.r_[
            pull - rho * slope[mask],
            -np.sum(slope * w),
            (n - misfit) / 2,
            (n - in_mean / inflation) / inflation / 2,
        ]
        return doubled / 2 - np.linalg.slogdet(a)[1], gradient

    return objective, np.r_[prior, 0.5, 0, 0]


def slsqp(objective, start, allowed):
    rows = np.r_[np.nonzero(allowed)[0], -1, -1, -1]
    in_row = np.arange(len(allowed))[:, None] == rows
    return optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * (len(start) - 3) + [(-0.999, 0.999), (None, None), (0, None)],
        constraints=optimize.LinearConstraint(in_row, 1, 1),
        options={"maxiter": 1000, "ftol": 1e-9},
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [true_prior, serial, variants, recovery, stability, panels, learning]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[part.__name__ for part in parts])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--release")
    options = parser.parse_args()
    for name in options.names:
        try:
            show(globals()[name].__doc__, list(globals()[name](options)))
        except Skipped as reason:
            print(f"Skipped {name}: {reason}")
