"""Adjusted likelihoods, the bootstrap, simulation and parallel work."""

import joblib
import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, signal, stats

import pysal_ordsar as ordsar
from pysal_ordsar import builders


@pytest.mark.parametrize("model", ["error", "car"])
def test_restricted_ml(model, y, x, w, method):
    matrix, design = w.full()[0], oracle.with_constant(x)
    d = (matrix > 0).sum(axis=1) if model == "car" else None

    def logll(rho):
        return oracle.at(model, y, design, matrix, rho, d=d, adjust=True).logll

    result = (ordsar.ML_CAR if model == "car" else ordsar.ML_Error)(
        y, x, w, adjust=True, method=method
    )
    lam, best = oracle.maximise(logll, -1.53, 0.9999, 1)
    assert_allclose([result.lam, result.logll], [lam, best], atol=1e-6)
    assert_allclose(
        result.sig2,
        oracle.at(model, y, design, matrix, lam, d=d, adjust=True).sig2,
        rtol=1e-6,
    )
    assert_allclose(
        2 * (best - logll(result.conf_int(method="profile")["lower"].iloc[-1])),
        stats.chi2.ppf(0.95, 1),
    )
    assert_allclose(result.diagnostics().loc["lr", "statistic"], 2 * (best - logll(0)))


def test_the_recentred_lag_score(y, x, w, method):
    matrix, design = w.full()[0], oracle.with_constant(x)
    m = np.eye(49) - design @ np.linalg.pinv(design)

    def score(rho):
        a = np.eye(49) - rho * matrix
        e = m @ a @ y
        return 46 * (e @ matrix @ y) / (e @ e) - np.trace(m @ matrix @ np.linalg.inv(a))

    result = ordsar.ML_Lag(y, x, w, adjust=True, method=method)
    assert_allclose(result.rho, optimize.brentq(score, 0, 0.9), atol=1e-8)
    for limit in result.conf_int(method="profile").iloc[-1]:
        assert_allclose(
            2 * integrate.quad(score, limit, result.rho)[0], stats.chi2.ppf(0.95, 1)
        )


def test_a_restricted_estimate_on_the_boundary(method):
    with pytest.warns(ordsar.ConvergenceWarning, match="boundary"):
        chain = ordsar.Weights(np.eye(10, k=1) + np.eye(10, k=-1), "r")
        result = ordsar.ML_Error(
            np.arange(10.0), None, chain, adjust=True, method=method
        )
    assert result.convergence.on_boundary and result.lam > 0.9999
    assert result.conf_int(method="profile")["upper"].iloc[-1] == result.bounds[1]


def test_small_summaries_point_to_the_remedies(y, x, w):
    (line,) = [
        line
        for line in ordsar.ML_Lag(y, x, w).summary.splitlines()
        if "bootstrap" in line
    ]
    assert "adjust=True" in line
    big = builders.random_network(150, 0.05, rng=0)
    assert (
        "bootstrap"
        not in ordsar.ML_Lag(ordsar.simulate(big, 0.05, rng=0)["y"], None, big).summary
    )


@pytest.mark.parametrize("estimator", [ordsar.ML_Lag, ordsar.ML_Error, ordsar.ML_CAR])
def test_the_bootstrap_interval_inverts_the_test(estimator, y, x, w, method):
    result, options = estimator(y, x, w, method=method), {"draws": 199, "rng": 3}
    limits = result.conf_int(0.9, "bootstrap", **options)
    lower = limits["lower"].iloc[-1]
    assert result.bootstrap_test(lower - 0.002, **options)["p_value"] <= 0.1
    assert result.bootstrap_test(lower + 0.002, **options)["p_value"] > 0.1
    assert_allclose(
        result.bootstrap_test(**options)["statistic"],
        result.diagnostics()["statistic"]["lr"],
    )
    assert_allclose(np.diff(limits) / np.diff(result.conf_int(0.9)), 1.1, atol=0.35)
    with pytest.raises(ordsar.InputError, match="at least 100"):
        result.conf_int(0.99, "bootstrap", draws=19)


@pytest.mark.parametrize("model", ["lag", "error", "car"])
def test_simulated_moments(model, x, w):
    matrix = w.full()[0]
    draws = ordsar.simulate(
        w, 0.6, model, x=x, beta=[1, 2, -1], sigma=2, draws=20_000, rng=0
    ).filter(like="y_")
    law = oracle.at(
        model,
        draws["y_1"],
        oracle.with_constant(x),
        matrix,
        0.6,
        d=(matrix > 0).sum(axis=1),
    )
    white = (
        law.left @ draws.to_numpy()
        - (law.right @ oracle.with_constant(x) @ [1, 2, -1])[:, None]
    ) / 2
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(49), atol=0.04)


def test_an_autocorrelated_regressor():
    w = builders.random_network(3000, 0.001, directed=False, transform="r", rng=0)
    assert_allclose(
        ordsar.ML_Lag(ordsar.simulate(w, 0, x_rho=0.7, rng=0)["x"], None, w).rho,
        0.7,
        atol=0.03,
    )


@pytest.fixture(scope="module")
def networks():
    return {
        "random": builders.random_network(
            20, 0.1, islands=False, transform="r", rng=20
        ),
        "nested": builders.nested_blocks(20, transform="r"),
    }


def test_dow_burton_and_whites_findings_and_the_cure(networks):
    table = ordsar.monte_carlo(networks, [0.2, 0.8], "error", draws=2000, rng=0)
    assert not table["failed"].any()
    table = table.set_index(["estimator", "parameter", "rho"]).sort_index()
    assert (table.loc[("ml", "x", 0.8), "efficiency"] > 1).all()
    assert (table.loc[("ml", "x", 0.2), "efficiency"] < 1).all()
    assert (table.loc[("ml", "rho"), "bias"] < -0.05).all()
    assert (table.loc[("ml", "rho"), "coverage"] < 0.92).all()
    assert table.loc[("adjusted", "rho"), "coverage"].between(0.92, 0.98).all()


@pytest.mark.slow
def test_the_bootstrap_covers_where_wald_does_not(networks):
    table = ordsar.monte_carlo(
        networks["nested"],
        0.0,
        "error",
        estimators="bootstrap",
        draws=400,
        bootstrap_draws=39,
        rng=0,
    )
    assert abs(table["coverage"].item() - 0.95) < 0.02
    assert_allclose(table["rejection"], 1 - table["coverage"])


def test_monte_carlo_errors_match_the_spread_over_seeds(x, w):
    options = {"x": x["INC"], "estimators": "ml", "draws": 200}
    runs = pd.concat(
        [
            ordsar.monte_carlo(w, 0.7, "error", rng=seed, **options).iloc[:1]
            for seed in range(60)
        ]
    )
    for measure in ("bias", "mse", "efficiency", "coverage"):
        assert_allclose(runs[f"{measure}_se"].mean(), runs[measure].std(), rtol=0.3)


def test_failed_fits_are_counted(w, monkeypatch):
    monkeypatch.setattr("pysal_ordsar.likelihood.search.newton.MAX_ITERATIONS", 4)
    with pytest.warns(ordsar.OrdsarWarning, match="failed"):
        table = ordsar.monte_carlo(w, 0.5, estimators="ml", draws=100, rng=0)
    assert table["failed"].between(1, 99).all() and (table["draws"] == 100).all()


@pytest.mark.slow
def test_results_are_identical_serially_in_processes_and_on_dask(networks, y, x, w):
    from distributed import Client, LocalCluster

    outcomes = np.random.default_rng(0).normal(size=(49, 1100))

    def run(n_jobs):
        options = {"rng": 5, "n_jobs": n_jobs}
        return [
            ordsar.monte_carlo(networks, 0.5, draws=600, **options),
            ordsar.fit_many(outcomes, x, w, "error", n_jobs=n_jobs),
            ordsar.fit_many(outcomes, x, w, method="sparse", n_jobs=n_jobs),
            ordsar.ML_Lag(y, x, w).conf_int(method="bootstrap", draws=599, **options),
            ordsar.consistency(outcomes[:, :2], w, permutations=999, **options),
        ]

    serial, processes = run(1), run(2)
    cluster = LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        dask = run(2)
        assert all(
            client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )
    for tables in zip(serial, processes, dask):
        for table in tables[1:]:
            pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


@pytest.mark.parametrize("n", [30, 200, 2000])
def test_the_adjusted_lag_stays_near_the_data_without_bounds(n):
    w = builders.ar1_chain(n)
    data = ordsar.simulate(w, 0.5, rng=0)
    plain, adjusted = (
        ordsar.ML_Lag(data["y"], data["x"], w, adjust=a) for a in (False, True)
    )
    assert 0 < adjusted.rho - plain.rho < 3 / n
    lower, upper = adjusted.conf_int(method="profile").iloc[-1]
    y, q = data["y"].to_numpy(), np.linalg.qr(adjusted.x)[0]
    lagged, residual = np.r_[0, y[:-1]], lambda v: v - q @ (q.T @ v)

    def score(rho):
        """On a chain tr G is zero, and G is a recursive filter."""
        e, gq = residual(y - rho * lagged), signal.lfilter([0, 1], [1, -rho], q, axis=0)
        return (n - 2) * (e @ lagged) / (e @ e) + np.sum(q * gq)

    for limit in (lower, upper):
        deviance = 2 * integrate.quad(score, limit, adjusted.rho)[0]
        assert_allclose(deviance, stats.chi2.ppf(0.95, 1), rtol=1e-6)


@pytest.mark.parametrize("estimator", [ordsar.ML_Lag, ordsar.ML_Error, ordsar.ML_CAR])
def test_a_flat_adjusted_likelihood_is_refused(estimator, y, x):
    with pytest.raises(ordsar.InputError, match="not identified"):
        estimator(y, x, (1 - np.eye(49)) / 48, adjust=True)
