"""The stochastic route against the exact ones, and against a known truth."""

import pickle
from functools import cache

import networkx
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse import linalg

import pysal_ordsar as ordsar
from pysal_ordsar.base import threads
from pysal_ordsar.jacobian import decomposition
from pysal_ordsar.jacobian.inverse import probes
from pysal_ordsar.jacobian.routes import iterative, shared_product, stochastic
from pysal_ordsar.likelihood.search import stochastic as stochastic_search

N = 500
MODELS = {"lag": ordsar.ML_Lag, "error": ordsar.ML_Error}


def network(kind, n=N):
    links = networkx.to_scipy_sparse_array(networkx.barabasi_albert_graph(n, 3, seed=0))
    if "directed" in kind:
        links.data = np.random.default_rng(0).random(links.nnz) < 0.7
    if kind == "pieces":
        cliques = [1 - np.eye(4)] * 50
        links = sparse.block_diag([links[:-200][:, :-200], *cliques])
    return ordsar.Weights(links.astype(float), None if "binary" in kind else "r")


# Fits share the slow work on these. A test that patches the route needs its own.
shared_network = cache(network)


def draw(model, w, rho, seed=0):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(w.n, 2)), rng.normal(size=w.n)
    trend, a = 1 + x.sum(axis=1), (sparse.eye_array(w.n) - rho * w.sparse).tocsc()
    if model == "lag":
        return linalg.spsolve(a, trend + noise), x
    return trend + linalg.spsolve(a, noise), x


def assert_agrees(result, exact):
    error = result.convergence.monte_carlo_error
    assert result.convergence.converged and exact.convergence.monte_carlo_error == 0
    assert 0 < error < 0.05 * result.std_err[-1]
    assert abs(result.betas[-1, 0] - exact.betas[-1, 0]) < 4 * error
    assert_allclose(result.std_err, exact.std_err, rtol=0.02)
    ours, theirs = (r.impacts().filter(regex="(t|l|se)$") for r in (result, exact))
    assert_allclose(ours, theirs, rtol=0.02)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("kind", "share"),
    [
        ("standardised", -0.7),
        ("standardised", 0.5),
        ("standardised", 0.99),
        ("binary", 0.99),
        ("directed", 0.8),
        ("directed binary", 0.999),
        ("pieces", 0.9),
    ],
)
def test_agrees_with_the_exact_route(model, kind, share):
    w = shared_network(kind)
    y, x = draw(model, w, share * w.bounds[1])
    fits = [MODELS[model](y, x, w, method=m) for m in ("stochastic", "sparse")]
    assert_agrees(*fits)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("lags", [1, 2])
def test_durbin_terms(model, lags):
    w = shared_network("standardised")
    y, x = draw(model, w, 0.6)
    y = y + w.sparse @ x.sum(axis=1)
    methods = "stochastic", "sparse"
    assert_agrees(*(MODELS[model](y, x, w, method=m, slx_lags=lags) for m in methods))


def test_the_trace_of_a_higher_lag():
    w = shared_network("directed")
    route, square = w.decomposition.route("stochastic"), w.sparse @ w.sparse
    a = route.filter_matrix(0.6)
    exact = np.trace(np.linalg.solve(a.toarray(), square.toarray()))
    assert route.trace_solve(square, a) == pytest.approx(exact, rel=0.02)


@given(
    kind=st.sampled_from(oracle.KINDS),
    share=st.floats(-0.9, 0.9),
    seed=st.integers(0, 2**32),
)
def test_traces_and_solves_of_any_weights(kind, share, seed):
    w = oracle.random_weights(kind, 30, np.random.default_rng(seed))
    route = ordsar.Weights(w).decomposition.route("stochastic")
    rho = share * route.covered.upper
    a, g = np.eye(30) - rho * w, oracle.multiplier(w, rho)
    exact = np.array([np.linalg.slogdet(a)[1], -np.trace(g), -np.trace(g @ g)])
    samples = route.samples(rho, 256)
    truncation = 1e-4 * route.covered.scale ** np.arange(3)
    missed = abs(samples.mean(axis=1) - exact)
    assert (missed <= 5 * probes.std_error(samples) + truncation).all()
    right = np.random.default_rng(seed).normal(size=(30, 2))
    for transpose in False, True:
        solution = np.linalg.solve(a.T if transpose else a, right)
        found = route.at(rho).solve(right, transpose)
        assert_allclose(found, solution, atol=1e-7 * abs(solution).max())


@pytest.mark.slow
def test_the_reported_error_is_the_spread_over_seeds(monkeypatch):
    """The probes start few, as they do on a large network, so more must be added."""
    monkeypatch.setattr(stochastic, "_PROBED_CELLS", 1)
    w = network("standardised")
    y, x = draw("error", w, 0.85)
    exact, gaps, errors = ordsar.ML_Error(y, x, w), [], []
    for seed in range(20):
        monkeypatch.setattr(probes, "_SEED", seed)
        result = ordsar.ML_Error(y, x, w.sparse, method="stochastic")
        gaps.append(result.lam - exact.lam)
        errors.append(result.convergence.monte_carlo_error)
    spread = np.sqrt(np.mean(np.square(gaps)))
    assert spread == pytest.approx(np.mean(errors), rel=0.35)
    assert max(errors) < 0.05 * exact.std_err[-1]


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_recovers_the_truth(rho):
    w = shared_network("standardised", 20_000)
    rng = np.random.default_rng(1)
    x = rng.normal(size=w.n)
    y = shock = 1 + x + rng.normal(size=w.n)
    for _ in range(60):
        y = shock + rho * (w.matrix @ y)
    result = ordsar.ML_Lag(y, x, w, method="stochastic")
    assert (abs(result.betas[:, 0] - [1, 1, rho]) < 3 * result.std_err).all()
    assert result.std_err[-1] < 0.01


def test_fits_are_deterministic_whatever_came_before():
    w = network("directed")
    y, x = draw("lag", w, 0.4)
    first = ordsar.ML_Lag(y, x, w.sparse, method="stochastic")
    ordsar.ML_Error(*draw("error", w, 0.9), w, method="stochastic")
    second = pickle.loads(pickle.dumps(ordsar.ML_Lag(y, x, w, method="stochastic")))
    assert_array_equal(first.betas, second.betas)
    assert_array_equal(first.vm, second.vm)
    assert first.convergence == second.convergence
    assert "Monte Carlo error of rho: " in second.summary
    assert "Monte Carlo" not in ordsar.ML_Lag(y, x, w).summary


def test_what_the_route_cannot_do_is_refused(monkeypatch):
    monkeypatch.setattr(stochastic, "_PROBED_CELLS", 1)
    w = network("standardised")
    y, x = draw("lag", w, 0.5)
    result = ordsar.ML_Lag(y, x, w, method="stochastic")
    beyond = draw("lag", w, -1.2)
    refused = {
        "SAC": lambda: ordsar.ML_SAC(y, x, w, method="stochastic"),
        "CAR": lambda: ordsar.ML_CAR(y, x, w, method="stochastic"),
        "adjust": lambda: ordsar.ML_Lag(y, x, w, method="stochastic", adjust=True),
        "profiles": lambda: result.conf_int(method="profile"),
        "consistency": lambda: ordsar.consistency(y, w, method="stochastic"),
        "per-unit": lambda: result.impacts(per_unit=True),
        "implied": lambda: ordsar.implied_correlation(result).variances,
        "autocorrelated errors": result.diagnostics,
        "too near an end": lambda: ordsar.ML_Lag(*beyond, w, method="stochastic"),
    }
    for name, call in refused.items():
        with pytest.raises(ordsar.InputError, match="method='stochastic'") as refusal:
            call()
        assert name in str(refusal.value)
    monkeypatch.setattr(stochastic_search, "_OF_STD_ERR", 1e-6)
    with pytest.raises(ordsar.InputError, match="even with 4,096 probes"):
        ordsar.ML_Lag(y, x, w, method="stochastic")


def test_auto_stays_exact_and_names_this_route(monkeypatch):
    monkeypatch.setattr(decomposition, "_NEVER_SLOW_UP_TO", 0)
    monkeypatch.setattr(decomposition, "_MOST_OPERATIONS", 1)
    w = network("standardised")
    with pytest.raises(ordsar.TooLargeError, match="method='stochastic'"):
        ordsar.ML_Lag(*draw("lag", w, 0.5), w)


@pytest.mark.filterwarnings("error")
def test_a_solve_recovers_quietly_when_bicgstab_breaks_down():
    # A quarter turn makes the first residual orthogonal to its image.
    turn = sparse.csr_array([[0.0, 1.0], [-1.0, 0.0]])
    right = np.array([[3.0], [0.0]])
    solution = iterative.solve(turn, right, definite=False, tolerance=iterative.TIGHT)
    assert_allclose(solution, [[0.0], [3.0]], atol=1e-10)


@pytest.mark.parametrize("kind", ["plain", "directed"])
def test_threads_that_share_the_products_change_nothing(kind, monkeypatch):
    monkeypatch.setattr(shared_product, "_ENTRIES_A_THREAD", 100)
    monkeypatch.setattr(stochastic, "_PROBED_CELLS", 1)  # start with few probes
    w = network(kind).sparse
    y, x = draw("lag", ordsar.Weights(w), 0.5)
    fits = []
    for share in (1, 3):
        with threads.thread_share(share):
            assert sparse.issparse(shared_product.shared(w)) == (share == 1)
            fits.append(ordsar.ML_Lag(y, x, w, method="stochastic"))
    assert_array_equal(*(fit.betas for fit in fits))
    assert_array_equal(*(fit.vm for fit in fits))


def test_rounding_in_a_hubs_row_does_not_hide_that_rows_sum_to_one():
    w = ordsar.Weights(networkx.wheel_graph(30_001), "r")
    assert abs(np.cumsum(w.matrix[[0]].data)[-1] - 1) > 1e-13
    assert w.decomposition.radius_is_eigenvalue
