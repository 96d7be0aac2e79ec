"""Both routes against slow dense fits, on awkward weights."""

import warnings
from functools import cache, partial

import numpy as np
import oracle
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference_data import reference
from scipy import sparse, spatial

import pysal_ordsar as ordsar
from pysal_ordsar.jacobian.factor.pencil import Pencil

ESTIMATORS = {"lag": ordsar.ML_Lag, "error": ordsar.ML_Error, "car": ordsar.ML_CAR}
seeds = st.integers(0, 2**32)


def highest_point(model, y, x, w, poles, points=300):
    return oracle.maximise(
        lambda rho: oracle.at(model, y, x, w, rho).logll,
        *poles,
        points,
        partial(oracle.heights, model, y, x, w),
    )


@cache
def dense_case(model, kind, n, seed, points):
    """Weights, data, the poles, and the highest point of the likelihood."""
    rng = np.random.default_rng(seed)
    w = oracle.random_weights(kind, n, rng)
    lower, upper, scale = poles = oracle.poles(w)
    far = (0.7 if kind == "nilpotent" else 2) / scale
    y, x = oracle.draw(
        model, w, 0.97 * rng.uniform(max(lower, -far), min(upper, far)), rng
    )
    peak = highest_point(model, y, oracle.with_constant(x), w, poles, points)
    return w, y, x, poles, peak


def check_against_dense_fit(
    model, kind, n, seed, points=300, methods=("eigen", "sparse")
):
    w, y, x, poles, (rho, logll) = dense_case(model, kind, n, seed, points)
    (lower, upper, scale), design = poles, oracle.with_constant(x)
    for method in methods:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ordsar.OrdsarWarning)
            result = ESTIMATORS[model](y, x, w, method=method)
        assert result.logll > logll - 1e-5
        if n < 100:  # so few rows can leave the maximum on the boundary
            assume(result.convergence.converged and np.isfinite(result.std_err).all())
        estimate = result.betas[-1, 0]
        assert_allclose(
            1 / np.array(result.bounds), [1 / lower, 1 / upper], atol=1e-6 * scale
        )
        assert_allclose(result.logll, logll, atol=1e-7, rtol=0)
        if kind != "cycles":  # there, rho and 1 / rho can be equally likely
            assert abs(estimate - rho) < 1e-4 * result.std_err[-1]
        dense = oracle.at(model, y, design, w, estimate)
        assert_allclose(result.betas[:-1, 0], dense.beta, rtol=1e-6, atol=1e-8)
        std_err = np.sqrt(oracle.covariance(model, y, design, w, [estimate]).diagonal())
        assert_allclose(result.std_err, std_err[:-1], rtol=1e-5)


CASES = [(m, kind) for m in ("lag", "error") for kind in oracle.KINDS] + [
    ("car", "symmetric"),
    ("car", "signed_symmetric"),
]


@pytest.mark.parametrize(("model", "kind"), CASES)
@settings(max_examples=6)
@given(n=st.integers(10, 28), seed=seeds)
def test_small_networks(model, kind, n, seed):
    check_against_dense_fit(model, kind, n, seed)


@pytest.mark.parametrize(("model", "kind"), CASES[::2] + CASES[11::4])
def test_networks_large_enough_for_the_surrogate(model, kind, solver):
    # The spectral route uses neither solver, so once is enough.
    methods = ["sparse", "eigen"] if solver == "scipy" else ["sparse"]
    check_against_dense_fit(model, kind, 210, len(kind), 40, methods)


@given(seed=seeds)
def test_car_on_row_standardised_weights(seed):
    rng = np.random.default_rng(seed)
    links = (oracle.random_weights("symmetric", 25, rng) > 0) * 1.0
    w, d = oracle.standardise(links), np.maximum(links.sum(axis=1), 1)
    y, x = oracle.draw("error", w, 0.4, rng)
    design = oracle.with_constant(x)
    lower, upper, _ = oracle.poles(w)
    rho, logll = oracle.maximise(
        lambda r: oracle.at("car", y, design, w, r, d=d).logll, lower, upper, 1, 40
    )
    cov = oracle.covariance("car", y, design, w, [rho], d=d)
    for method in ("eigen", "sparse"):
        result = ordsar.ML_CAR(y, x, w, method=method)
        assert_allclose([result.lam, result.logll], [rho, logll], atol=1e-6)
        assert_allclose(result.std_err, np.sqrt(cov.diagonal())[:-1], rtol=1e-4)


@pytest.mark.parametrize(
    "kinds", [("standardised", None), ("directed", None), ("symmetric", "directed")]
)
@settings(max_examples=3)
@given(seed=seeds)
def test_sac_finds_the_highest_point_of_the_surface(kinds, seed):
    rng = np.random.default_rng(seed)
    w, w2 = (kind and oracle.random_weights(kind, 30, rng) for kind in kinds)
    y, x = oracle.draw("lag", w, 0.4 / oracle.poles(w)[2], rng)
    design = oracle.with_constant(x)
    ranges = [
        np.clip(oracle.poles(m)[:2], -20, 20) for m in (w, w if w2 is None else w2)
    ]
    grid = max(
        oracle.at("sac", y, design, w, rho, lam, w2).logll
        for rho in np.linspace(*ranges[0], 32)[1:-1]
        for lam in np.linspace(*ranges[1], 32)[1:-1]
    )
    for method in ("eigen", "sparse"):
        result = ordsar.ML_SAC(y, x, w, w2=w2, method=method)
        spatial = np.array([result.rho, result.lam])
        assert result.logll >= grid
        assert_allclose(
            result.logll, oracle.at("sac", y, design, w, *spatial, w2).logll, rtol=1e-10
        )
        for step in [*(1e-4 * np.eye(2)), *(-1e-4 * np.eye(2))]:
            assert (
                oracle.at("sac", y, design, w, *(spatial + step), w2).logll
                < result.logll
            )
        cov = oracle.covariance("sac", y, design, w, spatial, w2=w2)
        assert_allclose(result.vm1, cov, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("copies", [1, 60])
@pytest.mark.parametrize("start", ["far_end", "ord", "zero", "ols", 0.6, 1.5])
def test_a_repeated_pole_hides_a_false_peak(start, copies, method):
    """The second peak, 1.475, lies beyond a double pole that looks complex."""
    case = reference("two_peaks")
    w = sparse.kron(sparse.eye_array(copies), np.array(case["w"], dtype=float))
    result = ordsar.ML_Lag(
        case["y"] * copies, None, w, constant=False, start=start, method=method
    )
    assert_allclose(
        [result.rho, result.logll / copies], [case["rho"], case["logll"]], atol=1e-7
    )
    assert_allclose(result.bounds, [-1, (5**0.5 - 1) / 2], rtol=1e-7)
    assert all(
        result.bounds[0] < rho < result.bounds[1] for rho in result.convergence.path
    )


@pytest.fixture(scope="module")
def two_hills():
    """A 5-cycle's complex eigenvalues split the negative axis into two hills."""
    ring = np.roll(np.eye(5), 1, axis=1)
    w = np.block([[ring, np.zeros((5, 2))], [np.zeros((2, 5)), 0.1 * np.eye(2)[::-1]]])
    rng, x, cases = np.random.default_rng(0), np.empty((7, 0)), []
    for _ in range(25):
        y = np.linalg.solve(np.eye(7) + 1.1 * w, rng.normal(size=7))
        rises = (
            np.diff(oracle.heights("lag", y, x, w, np.linspace(-9.99, 0.99, 999))) > 0
        )
        if (rises[:-1] > rises[1:]).sum() > 1:  # other tests have a single peak
            cases.append((y, *highest_point("lag", y, x, w, (-10, 1, 1))))
    return w, cases


@pytest.mark.parametrize("copies", [1, 50])
def test_the_higher_of_two_peaks_wins_from_either_start(copies, method, two_hills):
    (w, cases), found = two_hills, 0
    big = sparse.kron(sparse.eye_array(copies), w)
    if (
        method == "eigen"
    ):  # its search, unlike the sparse one, learns nothing from a fit
        big = ordsar.Weights(big)
    for y, rho, logll in cases:
        for start in (-0.3, -3.0):
            result = ordsar.ML_Lag(
                np.tile(y, copies),
                None,
                big,
                constant=False,
                start=start,
                method=method,
            )
            assert_allclose(
                [result.rho, result.logll / copies], [rho, logll], atol=1e-5
            )
            found += len(result.convergence.peaks) > 1
    assert found


def nearest_neighbours(n, k):
    points = np.random.default_rng(0).random((n, 2))
    columns = spatial.KDTree(points).query(points, k + 1)[1][:, 1:].ravel()
    return sparse.csr_array((np.ones(n * k), (np.repeat(np.arange(n), k), columns)))


def connected_map(kind):
    links = nearest_neighbours(700, 16 if kind == "directed" else 4)
    w = ordsar.Weights(
        links if kind == "directed" else links + links.T,
        "b" if kind == "binary" else "r",
    )
    return w.shift(3) if kind == "shifted" else w


decomposed_map = cache(connected_map)


@pytest.mark.parametrize("share", [-0.9, 0, 0.5, 0.999])
@pytest.mark.parametrize("kind", ["directed", "standardised", "binary", "shifted"])
def test_the_routes_agree_on_a_connected_map(kind, share):
    w, fresh = decomposed_map(kind), connected_map(kind)
    lower, upper = w.bounds
    data = ordsar.simulate(
        w, share * upper if share > 0 else share * min(-lower, 3), "error", rng=1
    )
    for estimator in (ordsar.ML_Lag, ordsar.ML_Error):
        exact = estimator(data["y"], data["x"], w, method="eigen")
        quick = estimator(data["y"], data["x"], fresh, method="sparse")
        assert_allclose(quick.bounds, exact.bounds, rtol=1e-9)
        assert_allclose(quick.betas[-1], exact.betas[-1], atol=1e-7)
        assert_allclose(quick.logll, exact.logll, rtol=1e-10)
        assert_allclose(quick.std_err, exact.std_err, rtol=5e-6)


@pytest.fixture
def factorisations(monkeypatch):
    calls, original = [], Pencil._factor
    monkeypatch.setattr(
        Pencil, "_factor", lambda self, v: calls.append(id(self)) or original(self, v)
    )
    return calls


def test_a_fit_takes_a_handful_of_factorisations_and_a_refit_reuses_them(
    factorisations,
):
    links = nearest_neighbours(20_000, 4)
    w = ordsar.Weights(ordsar.Weights(links + links.T, "b"), "r")
    data = ordsar.simulate(w.sparse, 0.6, rng=0)
    factorisations.clear()
    first = ordsar.ML_Lag(data["y"], data["x"], w)
    assert len(factorisations) == 4
    ordering = set(factorisations)
    factorisations.clear()
    again = ordsar.ML_Lag(data["y"], data["x"], w)
    assert len(factorisations) == 1
    assert again.vm.tobytes() == first.vm.tobytes()
    ordsar.ML_Error(data["y"], data["x"], w)
    assert set(factorisations) == ordering


def test_a_cycle_has_no_lower_bound_and_a_chain_no_bounds(method):
    y, chain = (
        np.random.default_rng(0).normal(size=30).cumsum(),
        ordsar.builders.ar1_chain(30),
    )
    result = ordsar.ML_Lag(y, None, chain, method=method)
    assert result.bounds == (-np.inf, np.inf)
    assert_allclose(
        result.betas[::-1, 0], np.polyfit(np.r_[0, y[:-1]], y, 1), rtol=1e-7
    )
    assert ordsar.Weights(np.roll(np.eye(3), 1, axis=1)).bounds == (
        -np.inf,
        pytest.approx(1),
    )


def test_false_eigenvalues_of_defective_weights_set_no_bound():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 7)))[0]
    jordan = np.diag([1, 1, 1, 1, 1, 0], 1) + np.diag([0, 0, 0, 0, 0, 0, 2.0])
    assert ordsar.Weights(rotation @ jordan @ rotation.T).bounds == (
        -np.inf,
        pytest.approx(0.5),
    )
    jordan = np.diag([1, 1, 1, 0, 0, 0], 1) + np.diag([-1, -1, -1, -1, -0.5, 1, 2])
    assert_allclose(
        ordsar.Weights(rotation @ jordan @ rotation.T).bounds, [-1, 0.5], rtol=1e-3
    )


def test_a_long_cycle_just_outside_the_unit_interval(solver):
    """Elimination without pivoting grows by 1.008 at each of 7,001 steps here."""
    n, rho = 7001, -1.008
    pencil = Pencil(
        sparse.eye_array(n),
        -(sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)),
        False,
    )
    value, slope, factor = pencil.differentiate(
        pencil.base + rho * pencil.direction, pencil.direction
    )
    assert_allclose([value, slope], [n * np.log(-rho), n / rho])
    noise = np.random.default_rng(0).normal(size=n)
    y = factor.solve(noise)
    assert_allclose(y - rho * np.roll(y, -1), noise, atol=1e-9)


@cache
def hub(rho, directed):
    """The links, and the trace in rho's information."""
    links = nearest_neighbours(1500, 2)
    links = (links if directed else links + links.T).toarray() > 0
    links[0, 1:] = links[1:, 0] = True
    g = oracle.multiplier(oracle.standardise(links), rho)
    return sparse.csr_array(links), np.sum(g * g.T + g * g)


@pytest.mark.parametrize("rho", [0.002, 0.5])
@pytest.mark.parametrize("directed", [False, True])
def test_a_hub_linked_to_everyone(rho, directed, monkeypatch, solver):
    links, trace = hub(rho, directed)
    w = ordsar.Weights(links, "r")
    data = ordsar.simulate(w, rho, "error", rng=0)
    monkeypatch.setattr("pysal_ordsar.base.resources.available_memory", lambda: 0)
    assert_allclose(
        w.decomposition.route().at(rho).information_trace(), trace, rtol=1e-6
    )
    assert ordsar.ML_Error(data["y"], data["x"], w).convergence.converged
