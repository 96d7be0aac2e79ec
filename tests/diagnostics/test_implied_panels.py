"""Implied correlations of a panel with case weights."""

import numpy as np
import oracle
import pytest
from dense_scores import panel

import pysal_ordsar as ordsar


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_case_weights_leave_a_panel_no_one_correlation(gaps):
    rng = np.random.default_rng(0)
    w = oracle.near(20, 3, rng)
    table = panel(w, 3, rng, gaps=gaps)
    result = ordsar.fit("y ~ x", table, w, unit="u", time="t", case_weights="size")
    with pytest.raises(ordsar.InputError, match="each period of a panel"):
        ordsar.implied_correlation(result)
    assert len(ordsar.implied_correlation(w, result.rho).variances) == 20
