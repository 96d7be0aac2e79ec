"""Learned weights on known truths: rho, shocks, regressors, verdicts and links."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from planted import covariance_of, feasible_move, ring, uneven
from scipy import optimize, signal

import pysal_ordsar as ordsar
from pysal_ordsar.learning.validation import standard_error

KEYS = {"unit": "unit", "time": "time"}
EQUAL = {"variances": "equal"}


def draw(w, periods, rng, rho=0.5, shock=1.0, beta=(0, 0)):
    """Periods x units outcomes with unit means, and their two regressors."""
    n = len(w)
    x = rng.normal(size=(periods, n, 2)) + rng.normal(size=(n, 2))
    direct = x @ beta + rng.normal(size=(periods, n))
    y = np.linalg.solve(np.eye(n) - rho * w, direct.T).T
    return y + shock * rng.normal(size=(periods, 1)) + rng.normal(size=n), x


def long_table(y, x):
    time, unit = np.indices(y.shape)
    columns = {"unit": unit, "time": time, "y": y, "a": x[..., 0], "b": x[..., 1]}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def dense_logll(y, x, w, rho, sig2, shock, beta, model="sar"):
    """Of each period, for centred data."""
    mean = x @ beta
    if model == "sar":
        mean = mean @ np.linalg.inv(np.eye(len(w)) - rho * w).T
    covariance = covariance_of(w, rho, sig2, shock, model)
    misfit = np.vecdot(y - mean, (y - mean) @ np.linalg.inv(covariance))
    return -(misfit + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def dense_ml(y, x, w, model="sar"):
    """rho, sigma^2, the shock's variance and beta, by a general optimiser."""
    y = y - y.mean(axis=0)
    x = x - x.mean(axis=0)
    k = x.shape[2]
    return optimize.minimize(
        lambda t: -dense_logll(y, x, w, *t[:3], t[3:], model).mean(),
        [0.2, 1, 0.5] + [0] * k,
        bounds=[(-0.85, 0.85), (0.05, None), (0, None)] + [(None, None)] * k,
        tol=1e-12,
    ).x


@pytest.mark.parametrize("objective", ["likelihood", "precision"])
@pytest.mark.parametrize("model", ["sar", "car"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), shock=st.sampled_from([0, 0.5, 40]))
def test_a_shock_is_told_apart_from_the_weights(objective, model, seed, shock):
    w = uneven(ring(16), np.random.default_rng(seed))
    if model == "car":
        w = (w + w.T) / 2
    w = np.pad(w, (0, 1))  # an island, which the shock reaches too
    covariance = covariance_of(w, 0.5, 2, shock, model)
    with pytest.warns(ordsar.OrdsarWarning, match="islands"):
        learned = ordsar.learn_weights(
            covariance=covariance,
            candidates=w,
            penalty=0,
            objective=objective,
            model=model,
            common_shock=True,
        )
    assert_allclose(learned.weights.sparse.toarray(), w, atol=1e-4)
    found = [learned.rho, learned.sig2, learned.shock_variance, learned.shock_share]
    share = shock / covariance.diagonal().mean()
    assert_allclose(found, [0.5, 2, shock, share], atol=1e-4)


def test_a_covariance_has_no_shock_unless_asked():
    covariance = covariance_of(ring(12), 0.4, 1, 2)
    learned = ordsar.learn_weights(
        covariance=covariance, candidates=ring(12), penalty=1
    )
    assert learned.shock_variance == 0 and learned.rho > 0.6
    assert "Common shock" not in learned.summary
    assert learned.links()["stability"].isna().all()


@pytest.mark.parametrize(
    "options",
    [{}, {"shrinkage": 0.5}, {"objective": "precision"}, {"model": "car"}],
    ids=str,
)
@pytest.mark.parametrize("shock", [0, 1])
def test_rho_is_plain_ml_on_the_final_weights(options, shock):
    rng = np.random.default_rng(0)
    y, x = draw(uneven(ring(12), rng), 40, rng, rho=0.3, shock=shock)
    learned = ordsar.learn_weights(
        y, candidates=ring(12), penalty=1, **EQUAL, **options
    )
    w = learned.weights.sparse.toarray()
    expected = dense_ml(y, x[..., :0], w, options.get("model", "sar"))
    found = [learned.rho, learned.sig2, learned.shock_variance]
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("model", ["sar", "car"])
def test_coefficients_and_weights_are_a_joint_optimum(model):
    rng = np.random.default_rng(1)
    free = ring(7) > 0
    y, x = draw(uneven(ring(7), rng), 30, rng, rho=0.3, shock=3, beta=(1, -0.5))
    learned = ordsar.learn_weights(
        long_table(y, x),
        candidates=free,
        x=["a", "b"],
        penalty=2,
        model=model,
        **KEYS,
        **EQUAL,
    )
    y -= y.mean(axis=0)
    x -= x.mean(axis=0)
    counted = free if model == "sar" else np.triu(free)

    def objective(w, rest):
        logll = dense_logll(y, x, w, *rest[:3], rest[3:], model).mean()
        return np.square(w[counted] - 0.25).sum() - logll

    w = learned.weights.sparse.toarray()
    rest = np.r_[
        learned.rho, learned.sig2, learned.shock_variance, learned.coefficients
    ]
    assert w[free].min() > 0 and learned.shock_variance > 0
    for _ in range(10):  # no feasible direction has a slope
        turn = 1e-5 * rng.normal(size=5)
        move = feasible_move(7, model, rng)
        rise = objective(w + move, rest + turn) - objective(w - move, rest - turn)
        assert abs(rise) < 2e-8


def test_every_rival_refits_the_shock_and_the_regressors():
    rng = np.random.default_rng(2)
    y, x = draw(ring(8), 24, rng, beta=(1, -0.5))
    learned = ordsar.learn_weights(
        long_table(y, x), candidates=ring(8), x=["a", "b"], penalty=1, **KEYS, **EQUAL
    )
    assert list(learned.validation.index) == ["learned", "prior", "equal", "none"]
    for name, w in [("prior", ring(8)), ("none", np.zeros((8, 8)))]:
        scores = []
        for block in np.split(np.arange(24), 4):
            train_y, train_x = (np.delete(v, block, axis=0) for v in (y, x))
            fitted = dense_ml(train_y, train_x, w)
            test = y[block] - train_y.mean(axis=0), x[block] - train_x.mean(axis=0)
            scores.extend(dense_logll(*test, w, *fitted[:3], fitted[3:]))
        found = learned.validation.loc[name, "logll"]
        assert found == pytest.approx(np.mean(scores), abs=0.01)


@pytest.mark.parametrize("objective", ["likelihood", "precision"])
@pytest.mark.slow
def test_a_true_prior_gives_its_rho_and_no_praise(objective):
    w = ring(40)
    fits = [
        ordsar.learn_weights(
            draw(w, 30, np.random.default_rng(seed), rho=0.4, shock=seed % 2)[0],
            candidates=w,
            objective=objective,
            penalty=10,
            **EQUAL,
        )
        for seed in range(12)
    ]
    assert np.mean([fit.rho for fit in fits]) == pytest.approx(0.4, abs=0.03)
    assert not any("Learning helped" in fit.summary for fit in fits)


def test_the_standard_error_allows_for_serial_correlation():
    noise = np.random.default_rng(0).normal(size=(400, 200))
    series = signal.lfilter([1], [1, -0.6], noise)
    reported = np.sqrt(np.mean([standard_error(row) ** 2 for row in series]))
    assert reported == pytest.approx(series.mean(axis=1).std(), rel=0.15)


@pytest.mark.slow
def test_a_regressor_reveals_planted_weights():
    rng = np.random.default_rng(3)
    w = uneven(ring(16), rng)
    table = long_table(*draw(w, 200, rng, beta=(2, -1)))
    learned = ordsar.learn_weights(table, candidates=ring(16), x=["b", "a"], **KEYS)
    error = np.linalg.norm(learned.weights.sparse.toarray() - w)
    assert error < 0.5 * np.linalg.norm(ring(16) - w)
    assert learned.coefficients.to_dict() == pytest.approx({"a": 2, "b": -1}, abs=0.06)
    assert "Learning helped" in learned.summary and "Coefficients" in learned.summary


def test_regressors_follow_their_rows_and_units():
    rng = np.random.default_rng(4)
    y, x = draw(uneven(ring(8), rng), 20, rng, beta=(1, 1))
    names = list("hgfedcba")
    candidates = pd.DataFrame(ring(8), names, names)
    options = {"candidates": candidates, "x": ["a", "b"], "penalty": 1, **KEYS}
    table = long_table(y, x).replace({"unit": dict(enumerate(names))})
    expected = ordsar.learn_weights(table, **options)
    levels = [np.insert(v.cumsum(axis=0), 0, 0, axis=0) for v in (y, x * [1e8, 1])]
    table = long_table(*levels).sample(frac=1, random_state=0)
    table["unit"] = np.array(names)[table["unit"]]
    learned = ordsar.learn_weights(table, difference=True, **options)
    assert_allclose(learned.coefficients * [1e8, 1], expected.coefficients, atol=1e-5)
    assert_allclose(learned.rho, expected.rho, atol=1e-5)


@pytest.mark.slow
def test_a_regressor_may_vanish_outside_one_block():
    table = long_table(*draw(ring(8), 20, np.random.default_rng(5)))
    table["event"] = table["time"] == 3
    learned = ordsar.learn_weights(
        table, candidates=ring(8), value="y", x="event", penalty=1, **KEYS
    )
    assert np.isfinite(learned.validation).all(axis=None)


def test_bad_regressors_and_shocks():
    y, x = draw(ring(8), 12, np.random.default_rng(6))
    table = long_table(y, x)
    table["size"] = table["unit"] * 0.1
    table["sum"] = table["a"] + table["b"] + table["size"]
    table["twice"] = 2 * table["y"]
    table["holed"] = table["a"].mask(table.index == 9)
    for options, message in [
        ({"x": "c"}, "'c', which the table lacks"),
        ({"x": []}, "empty"),
        ({"x": table[["a"]]}, "names of columns"),
        ({"x": ["a", "a"]}, "named twice"),
        ({"x": "y"}, "named twice"),
        ({"x": "size"}, "'size' do not vary"),
        ({"x": ["a", "b", "sum"]}, "'sum' are collinear"),
        ({"x": "twice"}, "exactly"),
        ({"x": "holed"}, r"'holed' has gaps.*\(1, 1\)"),
        ({"x": "a", "objective": "precision"}, "cannot be combined"),
        ({"x": "a", "shrinkage": 0.1}, "cannot be combined"),
        ({"common_shock": "no"}, "True or False"),
    ]:
        with pytest.raises(ordsar.InputError, match=message):
            ordsar.learn_weights(table, value="y", **KEYS, **options)
    for options, message in [
        ({"panel": table[[*KEYS, "y", "a", "a"]], "x": "a", **KEYS}, "several columns"),
        ({"panel": y, "x": "a"}, "long table"),
        ({"covariance": np.eye(3), "x": "a"}, "apply to a panel"),
        ({"panel": y[:, [0, 0, 0]]}, "move as one"),
    ]:
        with pytest.raises(ordsar.InputError, match=message):
            ordsar.learn_weights(**options)


@pytest.mark.slow
def test_all_pairs_admit_that_rho_and_the_shock_are_confounded():
    y, _ = draw(ring(8), 30, np.random.default_rng(7))
    learned = ordsar.learn_weights(y, penalty=np.inf)
    without = ordsar.learn_weights(y, penalty=np.inf, common_shock=False)
    assert learned.rho == pytest.approx(without.rho, abs=1e-4)
    assert "cannot split" in learned.summary.replace("\n", " ")


def test_noise_on_all_pairs_does_not_drive_rho_to_its_limit():
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(size=(30, 10))
        assert ordsar.learn_weights(noise, penalty=0.3).convergence.converged


@pytest.fixture(scope="module")
def half_planted():
    """Only the first 12 rows of the truth differ from the prior."""
    w = ring(24)
    w[:12] = np.roll(np.eye(24), 1, axis=1)[:12]
    y, _ = draw(w, 150, np.random.default_rng(8), rho=0.6)
    learned = ordsar.learn_weights(y, candidates=ring(24), penalty=0.3)
    return w, learned, learned.links(draws=40)


def test_stable_links_are_the_planted_ones(half_planted):
    w, learned, table = half_planted
    cells = table["focal"], table["neighbor"]
    assert len(table) == 96 and (table["prior"] == 0.25).all()
    assert_allclose(table["weight"], learned.weights.sparse.toarray()[cells])
    assert (table["stability"][w[cells] == 1] >= 0.95).all()
    assert (table["lower"][w[cells] == 1] > 0.25).all()


@pytest.mark.slow
def test_few_links_are_stable_by_chance():
    stable = []
    for seed in range(4):
        y, _ = draw(ring(24), 150, np.random.default_rng(seed), rho=0.6)
        learned = ordsar.learn_weights(y, candidates=ring(24), penalty=0.3)
        stable.extend(learned.links(draws=40)["stability"] >= 0.95)
    # A uniform share of 40 draws is within 2 of either end 6 times in 41.
    assert np.mean(stable) == pytest.approx(6 / 41, abs=0.07)


def test_links_are_seeded(half_planted):
    learned = half_planted[1]
    assert learned.links(draws=3).equals(learned.links(draws=3))
    assert not learned.links(draws=3).equals(learned.links(draws=3, rng=1))


def test_a_kept_car_prior_lists_both_directions_unmoved():
    y, _ = draw(ring(8), 20, np.random.default_rng(9), rho=0.2)
    held = ordsar.learn_weights(y, candidates=ring(8), model="car", penalty=np.inf)
    table = held.links()
    assert len(table) == 32 and (table["stability"] == 0).all()


def test_the_plot_colours_links_by_stability(half_planted):
    _, learned, table = half_planted
    angles = np.arange(24) * np.pi / 12
    places = geopandas.GeoSeries.from_xy(np.cos(angles), np.sin(angles))
    ax = ordsar.plots.links(learned, places, stability=table, ax=Figure().subplots())
    (colours,) = [c.get_array() for c in ax.collections if c.get_array() is not None]
    assert_allclose(abs(colours), table["stability"])
    assert np.array_equal(colours > 0, table["weight"] > 0.25)
    with pytest.raises(ordsar.InputError, match="result of learn_weights"):
        ordsar.plots.links(learned.weights, places, stability=True)
