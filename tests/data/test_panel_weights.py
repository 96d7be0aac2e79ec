"""A W for each period, in each form that it comes in."""

import datetime

import geopandas
import numpy as np
import pandas as pd
import pytest
from long_tables import N, T, long_table, nearest, points
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import pysal_ordsar as ordsar

EACH = [nearest(seed) for seed in range(T)]
YEARS = range(2001, 2001 + T)
TABLE = long_table(EACH)
PLACES = geopandas.points_from_xy(*np.vstack([points(t) for t in range(T)]).T)
LOCATED = geopandas.GeoDataFrame(TABLE, geometry=PLACES)
EDGES = pd.DataFrame(
    [(i, j, year, w[i, j]) for year, w in zip(YEARS, EACH) for i, j in np.argwhere(w)],
    columns=["focal", "neighbor", "year", "weight"],
)
CELLS = pd.MultiIndex.from_frame(TABLE[["firm", "year"]])
FORMS = {
    "dict": {"w": dict(zip(YEARS, EACH))},
    "edges": {"w": EDGES},
    "indexed edges": {"w": EDGES.set_index(["year", "focal", "neighbor"])},
    "blocks": {"w": block_diag(*EACH)},
    "labelled blocks": {"w": pd.DataFrame(block_diag(*EACH), CELLS, CELLS)},
    "geometry": {"w": "knn", "k": 3},
}


def fit(table=LOCATED, formula="y ~ x + z", **options):
    options = {"w": EDGES, "lee_yu": False} | options
    return ordsar.fit(formula, table, unit="firm", time="year", **options)


def dense(table, w):
    """The slopes and rho, by ML with a dummy for each firm."""
    x = np.hstack([table[["x", "z"]], pd.get_dummies(table.firm, dtype=float)])
    both = np.column_stack([table.y, w @ table.y])
    slopes = np.linalg.lstsq(x, both)[0]

    def loss(rho):
        squares = np.square((both - x @ slopes) @ [1, -rho]).sum()
        logdet = np.linalg.slogdet(np.eye(len(w)) - rho * w)[1]
        return len(w) / 2 * np.log(squares) - logdet

    rho = minimize_scalar(loss, bounds=(-0.9, 0.9), options={"xatol": 1e-9}).x
    return np.append(slopes[:2] @ [1, -rho], rho)


RIGHT = dense(TABLE, block_diag(*EACH))


@pytest.mark.parametrize("form", FORMS)
def test_each_period_gets_its_own_w(form):
    result = fit(LOCATED.sample(frac=1, random_state=0), **FORMS[form])
    assert_allclose(result.betas[:, 0], RIGHT, atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_dropped_rows_are_cut_from_their_periods(form):
    keep = np.arange(N * T) % 17 > 0
    w = block_diag(*EACH)[keep][:, keep]
    w /= np.maximum(w.sum(axis=1, keepdims=True), 1e-9)
    with pytest.warns(ordsar.OrdsarWarning, match="Dropped"):
        result = fit(
            LOCATED.assign(x=TABLE.x.where(keep)), missing="drop", **FORMS[form]
        )
    assert_allclose(result.betas[:, 0], dense(TABLE[keep], w), atol=1e-6)


def test_a_fit_can_be_given_its_own_weights_again():
    assert_allclose(fit(w=fit().weights).betas[:, 0], RIGHT, atol=1e-6)


def test_impacts_are_averages_over_the_rows():
    result, w = fit(model="durbin"), block_diag(*EACH)
    beta, _, theta, _, rho = result.betas[:, 0]
    identity = np.eye(N * T)
    effects = np.linalg.solve(identity - rho * w, beta * identity + theta * w)
    impacts = result.impacts().loc["x"]
    assert impacts.direct == pytest.approx(effects.diagonal().mean())
    assert impacts.total == pytest.approx(effects.sum(axis=1).mean())
    assert_allclose(result.impacts(per_unit=True).x_direct, effects.diagonal())


def test_predictions_use_each_periods_w():
    past, future = LOCATED[:-N], LOCATED[-N:]
    result = fit(past, w=EDGES[EDGES.year < YEARS[-1]])
    assert_allclose(result.predict(past[::-1])[::-1], result.predict(), atol=1e-8)
    *beta, rho = result.betas[:, 0]
    trend = future[["x", "z"]] @ beta + result.unit_effects.to_numpy()
    expected = np.linalg.solve(np.eye(N) - rho * EACH[-1], trend)
    with pytest.raises(ordsar.InputError, match="no links for the periods 2006"):
        result.predict(future)
    for w in (EDGES, EACH[-1], {YEARS[-1]: EACH[-1]}):
        assert_allclose(result.predict(future, w).prediction, expected, atol=1e-8)
    moving = fit(past, w="knn", k=3)
    assert_allclose(moving.predict(future).prediction, expected, atol=1e-6)


def test_a_changing_w_serves_beside_a_fixed_one():
    result = fit(w={"near": EDGES, "first": EACH[0]}, formula="y ~ x")
    blocks = {"near": block_diag(*EACH), "first": block_diag(*[EACH[0]] * T)}
    stacked = ordsar.fit("y ~ x + C(firm)", TABLE, blocks)
    assert_allclose(result.rho, stacked.rho, atol=1e-6)


def test_blocks_that_do_not_match_the_rows_are_refused():
    by_firm = TABLE.sort_values(["firm", "year"], ignore_index=True)
    for table in (
        by_firm,
        TABLE[:-N].reset_index(drop=True)[::-1].set_axis(by_firm.y[N:]),
    ):
        with pytest.raises(ordsar.InputError, match="a block for each period"):
            fit(table, w=block_diag(*EACH))
    within = TABLE.sample(frac=1, random_state=0).sort_values("year")
    with pytest.raises(ordsar.InputError, match="ambiguous"):
        fit(within, w=block_diag(*EACH))
    result = fit(within, w=block_diag(*EACH), align="label")
    assert_allclose(result.betas[:, 0], RIGHT, atol=1e-6)


@pytest.mark.parametrize("options", [{"dynamic": True}, {"effects": "random"}])
@pytest.mark.filterwarnings("ignore:lee_yu=False has no effect")
def test_what_is_not_built_is_refused(options):
    with pytest.raises(ordsar.InputError, match="W that changes over time"):
        fit(**options)


DATES = {
    "text": lambda year: f"{year}-01-01",
    "text with a time": lambda year: f"{year}-01-01T00:00",
    "date": lambda year: datetime.date(year, 1, 1),
    "timestamp": lambda year: pd.Timestamp(year, 1, 1),
    "numpy": lambda year: np.datetime64(f"{year}-01-01"),
}


@pytest.mark.parametrize("column", ["text", "date", "timestamp"])
@pytest.mark.parametrize("key", DATES)
def test_dates_match_in_any_of_their_types(column, key):
    table = TABLE.assign(year=TABLE.year.map(DATES[column]))
    result = fit(table, w=dict(zip(map(DATES[key], YEARS), EACH)))
    assert_allclose(result.betas[:, 0], RIGHT, atol=1e-6)


@pytest.mark.parametrize(
    "keys", [YEARS, YEARS[1:], range(T), [f"{year}-12-31" for year in YEARS]]
)
def test_keys_like_periods_that_match_none_are_refused(keys):
    table = TABLE.assign(year=TABLE.year.map(DATES["timestamp"]))
    with pytest.raises(ordsar.InputError, match="look like periods"):
        fit(table, w=dict(zip(keys, EACH)))


@pytest.mark.parametrize("keys", [(1, 2), ("trade2001", "trade2002")])
def test_other_keys_are_several_networks(keys):
    assert len(fit(w=dict(zip(keys, EACH))).networks()) == 2


STEADY = dict.fromkeys(YEARS[:-2], EACH[0]) | dict(zip(YEARS[-2:], EACH[-2:]))
STEADY_EDGES = pd.concat(
    [EDGES[EDGES.year == YEARS[0]].assign(year=year) for year in YEARS[:-2]]
    + [EDGES[EDGES.year > YEARS[-3]]]
)
PAST, FUTURE = TABLE[: -2 * N], TABLE[-2 * N :]


@pytest.mark.parametrize("effects", ["unit", "random"])
@pytest.mark.parametrize(
    ("fitted", "given"),
    [(STEADY, None), (STEADY_EDGES, None), (STEADY, STEADY), (EACH[0], EDGES)],
)
def test_w_may_change_only_after_the_fit(fitted, given, effects):
    result = fit(PAST, w=fitted, effects=effects, lee_yu=True)
    on_the_old = result.predict(FUTURE, EACH[0])
    assert_allclose(
        on_the_old, fit(PAST, w=EACH[0], effects=effects, lee_yu=True).predict(FUTURE)
    )
    old, new = (
        np.eye(2 * N) - result.rho * block_diag(*each)
        for each in ([EACH[0]] * 2, EACH[-2:])
    )
    expected = np.linalg.solve(new, old @ on_the_old.prediction)
    assert_allclose(result.predict(FUTURE, given).prediction, expected, atol=1e-8)
    assert_allclose(result.predict(PAST), result.predict(), atol=1e-8)


def test_a_dynamic_forecast_refuses_another_w():
    result = fit(PAST, w=STEADY, dynamic=True)
    for w in (None, EACH[1]):
        with pytest.raises(ordsar.InputError, match="pass w=result.weights"):
            result.predict(FUTURE, w)
    expected = fit(PAST, w=EACH[0], dynamic=True).predict(FUTURE)
    assert_allclose(result.predict(FUTURE, result.weights), expected)


def test_later_weights_can_be_built_from_the_geometry():
    result, future = fit(PAST, w=EACH[0]), LOCATED[-N:]
    distances = cdist(points(T - 1), points(T - 1))
    six = (distances > 0) & (distances <= np.sort(distances)[:, [6]])
    assert_allclose(result.predict(future, "knn"), result.predict(future, six / 6))


def test_later_weights_do_not_move_an_error_models_prediction():
    found, expected = (fit(PAST, w=w, model="error") for w in (STEADY, EACH[0]))
    assert_allclose(found.predict(FUTURE), expected.predict(FUTURE))
