"""Learned weights: python benchmarks/learning.py [NAME ...]

The names are learning and panels.
"""

import sys
import warnings

import libpysal
import numpy as np
import pandas as pd
from common import Skipped, peak_gb, shared_table, show, timed
from scipy import optimize

import pysal_ordsar as ordsar
from pysal_ordsar import builders


def learning():
    """Learning at penalty 1 from 100 periods, beside SLSQP on the same objective"""
    rows = []
    for n, links in [(46, 5), (46, 45), (500, 10)]:
        rng = np.random.default_rng(0)
        allowed = ordsar.Weights(
            builders.nearest_neighbors(rng.random((n, 2)), links)
        ).sparse.toarray()
        true = ordsar.Weights(allowed * rng.exponential(size=(n, n)), "r")
        panel = (
            ordsar.simulate(true, 0.6, beta=[0, 0], draws=100, rng=1)
            .filter(like="y_")
            .to_numpy()
            .T
        )
        learned, seconds = timed(
            lambda p=panel, a=allowed: ordsar.learn_weights(p, candidates=a, penalty=1),
            1,
        )
        row = {
            "n": n,
            "links a row": links,
            "ours s": seconds,
            "steps": learned.convergence.iterations,
            "GB": peak_gb(),
        }
        if n * links < 1000:
            objective, start = written_out(panel, allowed, learned.shrinkage)
            found, row["scipy s"] = timed(
                lambda o=objective, s=start, a=allowed: slsqp(o, s, a)
            )
            mine = np.r_[
                learned.weights.sparse.toarray()[allowed > 0],
                learned.rho,
                np.log(learned.sig2),
            ]
            row["scipy's objective - ours"] = found.fun - objective(mine)[0]
        rows.append(row)
    return rows


def written_out(panel, allowed, shrinkage):
    """The penalised likelihood with its gradient, and a start."""
    n, mask, sample = len(allowed), allowed > 0, np.cov(panel.T, bias=True)
    cov = (1 - shrinkage) * sample + shrinkage * np.trace(sample) / n * np.eye(n)
    prior = (allowed / allowed.sum(axis=1, keepdims=True))[mask]

    def objective(theta):
        w, rho, variance = np.zeros((n, n)), theta[-2], np.exp(theta[-1])
        w[mask], pull = theta[:-2], theta[:-2] - prior
        a = np.eye(n) - rho * w
        misfit, slope = (
            np.sum(a @ cov * a) / variance,
            a @ cov / variance - np.linalg.inv(a).T,
        )
        value = (misfit + n * theta[-1] + pull @ pull) / 2 - np.linalg.slogdet(a)[1]
        return value, np.r_[
            pull - rho * slope[mask], -np.sum(slope * w), (n - misfit) / 2
        ]

    return objective, np.r_[prior, 0.5, 0]


def slsqp(objective, start, allowed):
    rows = np.r_[np.nonzero(allowed)[0], -1, -1]
    return optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * (len(start) - 2) + [(-0.999, 0.999), (None, None)],
        constraints=optimize.LinearConstraint(
            np.arange(len(allowed))[:, None] == rows, 1, 1
        ),
        options={"maxiter": 1000, "ftol": 1e-9},
    )


def panels():
    """Log-likelihood per held-out period of growth rates, at the defaults"""
    income = (
        pd.read_csv(libpysal.examples.get_path("usjoin.csv")).iloc[:, 2:].T.to_numpy()
    )
    states = libpysal.graph.read_gal(libpysal.examples.get_path("states48.gal"))
    sales = shared_table("cigar").pivot(index="year", columns="state", values="sales")
    borders = pd.crosstab(*shared_table("cigar_links").to_numpy().T)
    rows = []
    for name, levels, links in [
        ("us_income", income, states),
        ("cigar", sales, borders),
    ]:
        for standardize in (False, True):
            for candidates in (links, None):
                learned = ordsar.learn_weights(
                    np.log(levels),
                    candidates=candidates,
                    difference=True,
                    standardize=standardize,
                )
                table = learned.validation
                rows.append(
                    {
                        "panel": name,
                        "standardize": standardize,
                        "candidates": "all pairs"
                        if candidates is None
                        else "contiguity",
                        "penalty": learned.penalty,
                        **table["logll"].map("{:.1f}".format),
                        **table.loc["learned", ["gain", "gain_se"]],
                    }
                )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["learning", "panels"]:
        try:
            show(globals()[name].__doc__, globals()[name]())
        except Skipped as reason:
            print(f"Skipped {name}: {reason}")
