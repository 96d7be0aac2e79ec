"""The data sets that the tests share."""

import json
import os
from functools import cache
from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pysal_ordsar as ordsar

HERE = Path(__file__).parent
DATA = Path(os.environ.get("ORDSAR_DATA") or HERE.parent / "reference-data")
LINKS = {
    "boston": "boston_links.csv",
    "elect80": "elect80_queen_links.csv.gz",
    "house": "house_links.csv.gz",
}
XU = np.array(
    [
        [0, 2, 1, 3, 0, 0, 0, 0],
        [4, 0, 3, 0, 0, 0, 0, 0],
        [3, 3, 0, 0, 0, 0, 0, 0],
        [4, 3, 3, 0, 0, 0, 0, 0],
        [0, 2, 0, 0, 0, 4, 4, 3],
        [0, 1, 0, 0, 4, 0, 0, 0],
        [0, 0, 0, 0, 4, 0, 0, 0],
        [0, 0, 0, 0, 3, 3, 0, 0],
    ],
    dtype=float,
)


def reference(name):
    return json.loads((HERE / "reference" / f"{name}.json").read_text())


def shared_table(name):
    found = list(DATA.glob(f"{name}.csv*"))
    if not found:
        pytest.skip(f"{name} is not in {DATA}. Run: Rscript scripts/export_data.R")
    return pd.read_csv(found[0])


@cache
def _columbus():
    return geopandas.read_file(libpysal.examples.get_path("columbus.shp"))


def columbus_frame():
    return _columbus().copy()


def columbus_w(transform="r"):
    file = libpysal.io.open(libpysal.examples.get_path("columbus.gal"))
    w = file.read()
    file.close()
    w.transform = transform
    return w


@cache
def dataset(name, transform="r"):
    """y, x and Weights. Callers must not change them."""
    if name == "columbus":
        data = columbus_frame()
        return (
            data["CRIME"],
            data[["INC", "HOVAL"]],
            ordsar.Weights(columbus_w(transform)),
        )
    data, links = shared_table(name), shared_table(LINKS[name].split(".")[0])
    entries = (np.ones(len(links)), (links["focal"], links["neighbor"]))
    matrix = sparse.csr_array(entries, shape=(len(data), len(data)))
    return data["y"], data.iloc[:, 1:], ordsar.Weights(matrix, transform)


def assert_reproduces(result, stored):
    """Coefficients to 1e-4 of a standard error, errors to 1e-4, the rest to 1e-8."""
    table, std_err = result.tidy(), np.array(list(stored["se"].values()))
    gaps = (table["estimate"] - list(stored["coef"].values())) / std_err
    assert abs(gaps).max() < 1e-4
    np.testing.assert_allclose(table["std_err"], std_err, rtol=1e-4)
    np.testing.assert_allclose(result.logll, stored["loglik"], rtol=1e-8)
    if not isinstance(stored["sigma2"], dict):
        np.testing.assert_allclose(result.sig2, stored["sigma2"], rtol=1e-5)


def small_panel(w, effect=1.0):
    """Four periods of y on x and a unit effect, stacked period by period."""
    rng, periods = np.random.default_rng(0), 4
    unit, time = np.tile(np.arange(w.n), periods), np.repeat(np.arange(periods), w.n)
    x, noise = rng.normal(size=(2, len(unit)))
    y = x + noise + effect * rng.normal(size=w.n)[unit]
    return pd.DataFrame({"unit": unit, "time": time, "x": x, "y": y})
