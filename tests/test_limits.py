"""Profile limits from a few factorisations, against dense formulas."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysal_ordsar as ordsar

CRITICAL = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize("kind", ["standardised", "symmetric", "directed", "diagonal"])
@pytest.mark.parametrize("share", [-0.9, 0.0, 0.6, 0.99])
def test_consistency_limits_sit_at_the_critical_deviance(kind, share):
    rng = np.random.default_rng(0)
    w = oracle.random_weights(kind, 240, rng)
    lower, upper, _ = oracle.poles(w)
    y, _ = oracle.draw("lag", w, abs(share) * (upper if share > 0 else lower), rng)
    row = ordsar.consistency(y, w, method="sparse").iloc[0]
    ratios = row[["lower", "ratio", "upper"]].to_numpy(float)
    assert (np.diff(ratios) > 0).all()
    rhos = abs(ratios) * np.where(ratios > 0, upper, lower)
    left, top, right = (
        oracle.at("lag", y, np.ones((240, 1)), w, rho).logll for rho in rhos
    )
    assert_allclose([2 * (top - left), 2 * (top - right)], CRITICAL, 1e-5)


def test_a_second_peak_above_the_floor_is_inside():
    case = json.loads((Path(__file__).parent / "reference/two_peaks.json").read_text())
    sparse, dense = (
        ordsar.consistency(case["y"], case["w"], False, level=0.999, method=method)
        for method in ("sparse", "eigen")
    )
    peaks = ordsar.ML_Lag(case["y"], None, case["w"], constant=False).convergence.peaks
    row = sparse.iloc[0]
    ratios = [rho / (row.rho_max if rho > 0 else -row.rho_min) for rho in peaks]
    assert len(peaks) == 2 and row.lower < min(ratios) < max(ratios) < row.upper
    assert_allclose(sparse[["lower", "upper"]], dense[["lower", "upper"]], 1e-7)
