"""Time w="queen" and "rook" beside libpysal's builder: contiguity.py [polygons]."""

import sys
import time

import geopandas as gpd
import numpy as np
import shapely
from libpysal.graph import Graph

from pysal_ordsar.weights.shortcuts import from_geometry


def maps(n):
    """A clean Voronoi map, and a grid whose corners differ by rounding."""
    seeds = shapely.multipoints(np.random.default_rng(0).random((n, 2)))
    yield "voronoi", shapely.get_parts(shapely.voronoi_polygons(seeds))
    y, x = 0.1 * np.array(np.divmod(np.arange(n), round(n**0.5)))
    yield "fishnet", shapely.box(x, y, x + 0.1, y + 0.1)


def timed(function, *args, **kwargs):
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


if __name__ == "__main__":
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    print("map      w      CPU s  libpysal  ratio      links   libpysal")
    for title, shapes in maps(n):
        geometry = gpd.GeoSeries(shapes)
        for name in ("queen", "rook"):
            weights, ours = timed(from_geometry, name, geometry, k=1)
            graph, theirs = timed(Graph.build_contiguity, geometry, rook=name == "rook")
            print(
                f"{title:8} {name:5} {ours:6.2f} {theirs:9.2f} {ours / theirs:6.2f} "
                f"{weights.sparse.nnz:10,} {graph.nonzero:10,}"
            )
