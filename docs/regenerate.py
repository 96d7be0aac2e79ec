"""Redraw the manual's pictures and rewrite the notebooks: python docs/regenerate.py"""

import contextlib
import runpy
from pathlib import Path

import geopandas
import jupytext
import libpysal
import matplotlib.pyplot as plt

import pysal_ordsar as ordsar
from pysal_ordsar import plots

ROOT = Path(__file__).resolve().parents[1]


def notebook(script):
    """The notebook for an example script, with cell ids that never change."""
    converted = jupytext.reads(script.read_text(encoding="utf-8"), "py:percent")
    converted.metadata = {
        "kernelspec": {
            "display_name": "Python 3",
            "language": "python",
            "name": "python3",
        }
    }
    for number, cell in enumerate(converted.cells):
        cell.id, cell.metadata = f"cell-{number}", {}
    return jupytext.writes(converted, "ipynb")


def pictures():
    """For each picture, the function that draws each of its panels."""
    data = geopandas.read_file(libpysal.examples.get_path("columbus.shp"))
    lag, near = (ordsar.fit("CRIME ~ INC + HOVAL", data, w) for w in ("queen", "knn"))
    implied = ordsar.implied_correlation(lag)
    networks = {"queen": lag.weights, "6 nearest": near.weights}
    ratios = ordsar.consistency(data[["CRIME", "INC", "HOVAL", "OPEN"]], networks)
    study = ordsar.monte_carlo(lag.weights, [0, 0.2, 0.4, 0.6, 0.8], "error", rng=0)
    return {
        "overview": [
            lambda ax: plots.profile(lag, ax=ax),
            lambda ax: plots.correlation_map(implied, data, 24, ax=ax),
        ],
        "spectrum": [
            lambda ax: plots.spectrum(near, ax=ax),
            lambda ax: plots.shift_curve(lag, ax=ax),
        ],
        "ratios": [
            lambda ax: plots.ratios(ratios, ax=ax),
            lambda ax: plots.profile(lag, start=1.1, ax=ax),
        ],
        "implied": [
            lambda ax: plots.correlation_histogram(implied, ax=ax),
            lambda ax: plots.correlation_by(implied, "count", ax=ax),
            lambda ax: plots.correlation_by(implied, "weight", ax=ax),
            lambda ax: plots.correlation_against_rho(lag, ax=ax),
            lambda ax: plots.variances(implied, ax=ax),
            lambda ax: plots.links(lag, data, ax=ax),
        ],
        "residuals": [
            lambda ax: plots.residuals(lag, ax=ax),
            lambda ax: plots.moran_scatter(lag, ax=ax),
        ],
        "study": [
            lambda ax: plots.monte_carlo(study, "coverage", ax=ax),
            lambda ax: plots.monte_carlo(study, "rejection", ax=ax),
        ],
    }


if __name__ == "__main__":
    figures = ROOT / "docs" / "figures"
    for name, panels in pictures().items():
        rows = len(panels) // 2
        figure, axes = plt.subplots(
            rows, 2, figsize=(10, 3.7 * rows), layout="constrained"
        )
        for draw, ax in zip(panels, axes.flat):
            draw(ax)
        figure.savefig(figures / f"{name}.png", dpi=90)
    for script in sorted((ROOT / "examples").glob("*.py")):
        target = script.parent / "notebooks" / f"{script.stem}.ipynb"
        target.write_text(notebook(script), encoding="utf-8")
        with contextlib.chdir(figures):  # the examples save their own pictures
            runpy.run_path(script)
