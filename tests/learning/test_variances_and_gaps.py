"""Learned weights with a variance for each unit, and with missing readings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import covariance_of, feasible_move, ring, uneven
from reference_data import shared_table
from scipy import stats

import pysal_ordsar as ordsar

KEYS = {"unit": "unit", "time": "time", "value": "y"}


def draw(w, periods, rng, rho=0.4, shock=1.0, spread=0.5):
    """Periods x units, with unit means and unequal variances."""
    variances = np.exp(2 * spread * rng.normal(size=len(w)))
    covariance = covariance_of(w, rho, variances, shock)
    means = rng.normal(size=len(w))
    return rng.multivariate_normal(means, covariance, periods, method="cholesky")


def with_gaps(y, rng, share=0.1):
    return np.where(rng.random(y.shape) < share, np.nan, y)


def long_table(y, **regressors):
    """A row for each reading that there is."""
    time, unit = np.indices(y.shape)
    columns = {"unit": unit, "time": time, "y": y, **regressors}
    return pd.DataFrame({k: v.ravel() for k, v in columns.items()}).dropna(subset="y")


def matrix(learned):
    return learned.weights.sparse.toarray()


def profile_logll(residuals, covariances):
    """The mean log-density of each period's readings, at the GLS intercepts."""
    precisions = np.zeros_like(covariances)
    logdet = 0
    for row, covariance, precision in zip(residuals, covariances, precisions):
        seen = np.ix_(*[np.isfinite(row)] * 2)
        precision[seen] = np.linalg.inv(covariance[seen])
        logdet += np.linalg.slogdet(2 * np.pi * covariance[seen])[1]
    residuals = np.nan_to_num(residuals)
    weighted = np.einsum("tij,tj->i", precisions, residuals)
    intercepts = np.linalg.solve(precisions.sum(axis=0), weighted)
    centred = residuals - intercepts
    misfit = np.einsum("ti,tij,tj", centred, precisions, centred)
    return -(misfit + logdet) / 2 / len(residuals), intercepts


@pytest.mark.parametrize("objective", ["likelihood", "precision"])
@pytest.mark.parametrize("model", ["sar", "car"])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), shock=st.sampled_from([0, 2]))
def test_an_exact_covariance_gives_back_its_variances(objective, model, seed, shock):
    rng = np.random.default_rng(seed)
    w = uneven(ring(14), rng)
    w = w if model == "sar" else (w + w.T) / 2
    variances = np.exp(rng.normal(size=14))
    learned = ordsar.learn_weights(
        covariance=covariance_of(w, 0.5, variances, shock, model),
        candidates=w,
        penalty=0,
        objective=objective,
        model=model,
        variances="unit",
        common_shock=True,
    )
    assert_allclose(matrix(learned), w, atol=1e-3)
    assert_allclose(learned.variances, variances, rtol=1e-3)
    found = [learned.rho, learned.sig2, learned.shock_variance]
    assert_allclose(found, [0.5, variances.mean(), shock], atol=1e-3)


@pytest.mark.parametrize("model", ["sar", "car"])
@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("regressors", ["none", "known", "missing too"])
def test_the_fit_maximises_the_dense_likelihood_of_the_readings(
    model, share, regressors
):
    n, periods = 12, 40
    rng = np.random.default_rng(0)
    x = rng.normal(size=(periods, n, 2)) + rng.normal(size=(periods, 1, 2))
    y = draw(ring(n), periods, rng, rho=0.2, shock=2)
    if regressors == "none":
        x = x[..., :0]
    else:
        y += x @ [1, -0.5] @ np.linalg.inv(np.eye(n) - 0.4 * ring(n)).T
    y = with_gaps(y, rng, share)
    if regressors == "missing too":
        x[np.isnan(y)] = np.nan
    index = pd.MultiIndex.from_product(
        [range(periods), range(n)], names=["time", "unit"]
    )
    names = list("ab"[: x.shape[2]])
    table = pd.DataFrame(np.concatenate(np.dstack([y, x])), index, ["y", *names])
    learned = ordsar.learn_weights(
        table.reset_index(),
        candidates=ring(n),
        x=names or None,
        penalty=3,
        model=model,
        **KEYS,
    )
    assert (np.diff(learned.convergence.path) < 0).all()

    # A missing regressor is normal about the means of its unit and its period.
    lacking = np.isnan(x).any(axis=2)
    x = x - np.nanmean(x, axis=0)
    period_means = np.nanmean(x, axis=1, keepdims=True)
    deviations = (x - period_means)[~lacking]
    x = np.where(np.isnan(x), period_means, x)
    counted = ring(n) > 0 if model == "sar" else np.triu(ring(n)) > 0

    def objective(w, theta):
        (rho, shock), logs, beta = np.split(theta, [2, 2 + n])
        spills = np.linalg.inv(np.eye(n) - rho * w) if model == "sar" else np.eye(n)
        unknown = lacking * np.mean((deviations @ beta) ** 2)
        covariances = covariance_of(w, rho, np.exp(logs), shock, model)
        covariances = covariances + (spills * unknown[:, None]) @ spills.T
        logll, _ = profile_logll(y - x @ beta @ spills.T, covariances)
        pooling = learned.pooling / (4 * periods) * n * logs.var()
        return 1.5 * np.square(w[counted] - 0.25).sum() + pooling - logll

    w = matrix(learned)
    theta = np.r_[learned.rho, learned.shock_variance, np.log(learned.variances)]
    theta = np.r_[theta, learned.coefficients]
    assert w[counted].min() > 0 and learned.shock_variance > 0
    for _ in range(4):  # no feasible direction has a slope
        turn = 1e-5 * rng.normal(size=len(theta))
        move = feasible_move(n, model, rng)
        rise = objective(w + move, theta + turn) - objective(w - move, theta - turn)
        assert abs(rise) < 1e-8


@pytest.mark.slow
def test_every_rival_is_scored_on_the_readings_with_its_own_variances():
    rng = np.random.default_rng(1)
    y = with_gaps(draw(ring(8), 48, rng), rng)
    table = ordsar.learn_weights(y, candidates=ring(8), penalty=1).validation
    for name, options in [
        ("learned", {"penalty": 1}),
        ("prior", {"penalty": np.inf}),
        ("none", {"penalty": np.inf, "rho": 1e-12}),
    ]:
        scores = []
        for block in np.split(np.arange(48), 4):
            train = np.delete(y, block, axis=0)
            fit = ordsar.learn_weights(train, candidates=ring(8), **options)
            law = covariance_of(matrix(fit), fit.rho, fit.variances, fit.shock_variance)
            _, means = profile_logll(train, np.tile(law, (36, 1, 1)))
            for row in y[block] - means:
                seen = np.isfinite(row)
                normal = stats.multivariate_normal(cov=law[np.ix_(seen, seen)])
                scores.append(normal.logpdf(row[seen]))
        assert table.loc[name, "logll"] == pytest.approx(np.mean(scores), abs=0.02)


@pytest.mark.slow
def test_unequal_variances_do_not_pass_for_weights():
    y = draw(ring(30), 240, np.random.default_rng(2))
    learned = ordsar.learn_weights(y, candidates=ring(30))
    assert learned.rho == pytest.approx(0.4, abs=0.03)
    assert "Learning helped" not in learned.summary
    misled = ordsar.learn_weights(y, candidates=ring(30), variances="equal")
    assert misled.rho > 0.5 and misled.variances.nunique() == 1


def test_variances_are_pooled_as_far_as_they_are_alike():
    rng = np.random.default_rng(3)
    alike, unlike = (
        ordsar.learn_weights(
            draw(ring(30), 20, rng, spread=spread), candidates=ring(30), penalty=np.inf
        )
        for spread in (0, 1)
    )
    # Left alone, the log of a variance from 20 periods has a spread of 0.33.
    assert np.log(alike.variances).std() < 0.1
    assert np.log(unlike.variances).std() > 1.4


def test_planted_weights_survive_gaps():
    rng = np.random.default_rng(4)
    w = uneven(ring(20), rng)
    y = draw(w, 400, rng, rho=0.6)
    complete, holed = (
        np.linalg.norm(matrix(ordsar.learn_weights(panel, candidates=ring(20))) - w)
        for panel in (y, with_gaps(y, rng))
    )
    assert complete < 0.7 * np.linalg.norm(ring(20) - w) and holed < 1.2 * complete


def test_gaps_mean_the_same_in_every_form_of_input():
    rng = np.random.default_rng(5)
    levels = with_gaps(draw(ring(8), 40, rng).cumsum(axis=0), rng)
    levels[20] = np.nan
    levels[0] = 0
    changes = np.diff(levels, axis=0)
    options = {"candidates": ring(8), "penalty": 1, "variances": "equal"}
    expected = ordsar.learn_weights(changes, **options)
    for call in [
        {"panel": levels, "difference": True},
        {"panel": long_table(changes).sample(frac=1, random_state=0), **KEYS},
        {"panel": pd.DataFrame(changes).astype("Float64")},
        {"panel": np.ma.masked_equal(np.nan_to_num(changes, nan=-99), -99)},
    ]:
        learned = ordsar.learn_weights(**call, **options, align="label")
        assert_allclose(matrix(learned), matrix(expected), atol=1e-6)
    summary = ordsar.learn_weights(levels, difference=True, **options).summary
    assert f"Missing: {np.isnan(levels).sum()} of 320 readings" in summary
    assert f"{np.isnan(changes).sum()} differences" in summary


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), by=st.sampled_from(["unit", "time"]))
def test_absent_rows_do_not_reorder_named_units_or_periods(seed, by):
    rng = np.random.default_rng(seed)
    y = with_gaps(draw(ring(8), 30, rng).cumsum(axis=0), rng)
    y[0, 1] = y[1, 0] = np.nan
    long = long_table(y).sort_values(by, kind="stable")
    long["unit"] = np.array([*"hgfedcba"])[long["unit"]]
    long["time"] = long["time"].map("wave {:02}".format)
    options = {"candidates": ring(8), "penalty": 3, "variances": "equal"}
    learned = ordsar.learn_weights(long, difference=True, **options, **KEYS)
    expected = ordsar.learn_weights(np.diff(y, axis=0), **options)
    assert_allclose(matrix(learned), matrix(expected), atol=1e-6)


@pytest.mark.slow
def test_a_unit_may_be_absent_or_flat_outside_one_block():
    y = draw(ring(8), 48, np.random.default_rng(6))
    y[:38, 0] = np.nan
    y[10:, 4] = 0
    learned = ordsar.learn_weights(y, candidates=ring(8), penalty=1)
    assert learned.convergence.converged
    assert learned.validation["logll"].between(-25, -10).all()
    assert np.isfinite(learned.links(draws=3)["stability"]).all()


@pytest.mark.parametrize("readings", [0, 1, 7])
def test_a_unit_with_too_few_readings_is_named(readings):
    wide = pd.DataFrame(
        draw(ring(6), 40, np.random.default_rng(7)), columns=[*"abcdef"]
    )
    wide.loc[readings:, "c"] = np.nan
    with pytest.raises(ordsar.InputError, match="units 'c' have too few readings"):
        ordsar.learn_weights(wide)
    long = long_table(wide.to_numpy())
    with pytest.raises(ordsar.InputError, match="units 2 have too few readings"):
        ordsar.learn_weights(long, candidates=ring(6), **KEYS)


def test_observed_correlations_use_the_periods_that_a_pair_shares():
    rng = np.random.default_rng(8)
    y = with_gaps(draw(ring(6), 40, rng), rng, 0.2)
    y[:20, 0] = y[20:, 1] = np.nan
    table = ordsar.implied_correlation(ring(6), 0.4).observed(y)
    expected = pd.DataFrame(y).corr().to_numpy()[table["focal"], table["neighbor"]]
    assert_allclose(table["observed"], expected)
    assert table["observed"].isna().sum() == 2


def test_the_search_for_the_penalty_passes_its_best():
    w = np.roll(np.eye(10), 1, axis=1)
    y = draw(w, 3000, np.random.default_rng(9), rho=0.5)
    learned = ordsar.learn_weights(y, candidates=ring(10))
    assert learned.penalty < 0.01
    assert learned.penalty == 0 or learned.cv_scores.index.min() < learned.penalty


@pytest.mark.slow
def test_learning_helps_on_pm10():
    links = shared_table("panels/pm10_links")
    learned = ordsar.learn_weights(
        np.log(shared_table("panels/pm10").set_index("date")),
        candidates=pd.crosstab(links["focal"], links["neighbor"]),
        penalty=0.01,
    )
    assert learned.validation.loc["learned", "gain"] > 3
    assert "Learning helped" in learned.summary and "699 of 28,470" in learned.summary
