"""Dates that differ only in their time zone: the cause is named, with a remedy."""

import pandas as pd
import pytest
from long_tables import T, long_table, nearest

import pysal_ordsar as ordsar

EACH = [nearest(t) for t in range(T)]
NAIVE = long_table(EACH).assign(year=lambda t: pd.to_datetime(t.year.astype(str)))
ZONED = NAIVE.assign(year=NAIVE.year.dt.tz_localize("Europe/Paris"))
BY_DATE = dict(zip(NAIVE.year.unique(), EACH))
EDGES = pd.concat(
    pd.DataFrame(w)
    .stack()
    .rename_axis(["focal", "neighbor"])
    .reset_index(name="weight")
    .assign(year=date)
    for date, w in BY_DATE.items()
)


def fit(table, w, formula="y ~ x", **options):
    return ordsar.fit(formula, table, w, unit="firm", time="year", **options)


@pytest.mark.parametrize(
    "w", [BY_DATE, {str(date.date()): w for date, w in BY_DATE.items()}, EDGES]
)
def test_the_periods_of_the_weights(w):
    with pytest.raises(ordsar.InputError, match=r"time zones.*tz_localize\(None\)"):
        fit(ZONED, w)
    mended = ZONED.assign(year=ZONED.year.dt.tz_localize(None))
    assert fit(mended, w).rho == pytest.approx(fit(NAIVE, BY_DATE).rho)


@pytest.mark.parametrize(
    "options", [{"formula": "y ~ lag(x)"}, {"effects": "twoway"}, {"dynamic": True}]
)
def test_the_periods_of_a_prediction(options):
    with pytest.raises(ordsar.InputError, match="time zones"):
        fit(ZONED, EACH[0], **options).predict(NAIVE)
