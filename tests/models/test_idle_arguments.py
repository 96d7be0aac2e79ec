"""An argument that cannot act says so, and changes nothing."""

import numpy as np
import pandas as pd
import pytest
from long_tables import T, long_table, nearest
from numpy.testing import assert_array_equal

import pysal_ordsar as ordsar

W = nearest(0)
PANEL = long_table([W] * T).assign(size=lambda t: 1 + t.x**2)
ONE_YEAR = PANEL[PANEL.year == 2001]
KEYS = {"unit": "firm", "time": "year"}


def fit(**options):
    return ordsar.fit("y ~ x", PANEL if "time" in options else ONE_YEAR, W, **options)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"model": "ols"}, {"method": "LU"}),
        ({"model": "error"}, {"spat_diag": True}),
        ({"model": "sac"}, {"spat_impacts": None}),
        (KEYS | {"effects": "none"}, {"lee_yu": False}),
        (KEYS | {"effects": "random"}, {"lee_yu": False}),
        (KEYS | {"effects": "time", "dynamic": True}, {"dynamic": "bias_corrected"}),
        (KEYS | {"lee_yu": False, "dynamic": True}, {"dynamic": "bias_corrected"}),
    ],
)
def test_options_of_a_fit(options, idle):
    with pytest.warns(ordsar.OrdsarWarning, match=f"{next(iter(idle))}.*no effect"):
        result = fit(**options | idle)
    assert_array_equal(result.betas, fit(**options).betas)


@pytest.mark.parametrize(
    ("options", "x", "idle"),
    [
        (KEYS, PANEL[::-1], {"align": "position"}),
        ({}, None, {"align": "label"}),
        ({"case_weights": "size"}, ONE_YEAR, {"case_weights": np.ones(len(W))}),
    ],
)
def test_options_of_a_prediction(options, x, idle):
    result = fit(**options)
    with pytest.warns(ordsar.OrdsarWarning, match=f"{next(iter(idle))}.*no effect"):
        predicted = result.predict(x, **idle)
    pd.testing.assert_frame_equal(predicted, result.predict(x))


@pytest.mark.parametrize("options", [{}, KEYS | {"effects": "random"}])
def test_the_form_of_a_hausman_test_that_is_not_run(options):
    result = fit(**options)
    with pytest.warns(ordsar.OrdsarWarning, match="hausman= has no effect"):
        tests = result.diagnostics(hausman="spatialreg")
    pd.testing.assert_frame_equal(tests, result.diagnostics())
