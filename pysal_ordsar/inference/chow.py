"""Whether coefficients differ between regimes: Chow's (1960) test in Wald form."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.types import Array
from ..data.regimes import Regimes
from ..likelihood.fit import Fit
from .wald import Statistic, wald_statistic


class Chow(NamedTuple):
    """spreg's: each test is a statistic and its p-value."""

    joint: tuple[float, float]
    regi: Array  # a row for each coefficient that varies


def chow_tests(fit: Fit, regimes: Regimes) -> tuple[Statistic, list[Statistic]]:
    """For all the coefficients that vary, and for each."""
    count, varying = len(regimes.labels), sum(regimes.varying)
    places = np.arange(count * varying).reshape(count, varying)
    if regimes.separate:
        places = np.column_stack([places, len(fit.beta) + np.arange(count)])
    unit = np.eye(len(fit.estimates))

    def test(chosen: Array) -> Statistic:
        gaps = unit[chosen[1:].ravel()] - unit[chosen[:-1].ravel()]
        cov = gaps @ fit.cov[:-1, :-1] @ gaps.T
        return Statistic.chi2(wald_statistic(gaps @ fit.estimates, cov), len(gaps))

    return test(places), [test(column) for column in places.T]


def as_in_spreg(
    fit: Fit, regimes: Regimes, names: list[str]
) -> tuple[Chow, pd.DataFrame]:
    """Its `chow` and `output_chow`. The first regime's coefficients lead `names`."""
    joint, each = chow_tests(fit, regimes)
    regi = np.array([(test.statistic, test.p_value) for test in each])
    own = [name.removeprefix(f"{regimes.labels[0]}_") for name in names[: len(each)]]
    rows = [
        (name, int(test.df), test.statistic, test.p_value)
        for name, test in zip([*own, "Global test"], [*each, joint])
    ]
    table = pd.DataFrame(rows, columns=["var_names", "df", "value", "prob"])
    return Chow((joint.statistic, joint.p_value), regi), table
