"""Row-standardised weights from a name and a geometry."""

from typing import Any

import pandas as pd

from ..base.checks import choice
from ..base.errors import InputError, listing
from .builders import nearest_neighbors
from .core import Weights, with_ids
from .files import refuse_path


def from_geometry(name: str, geometry: Any, k: int) -> Weights:
    """Weights in the order of the rows, with the index as ids if it is unique."""
    refuse_path(name)
    name = choice("w", name, ("queen", "rook", "knn"))
    if geometry is None:
        raise InputError(
            f"w={name!r} needs a GeoDataFrame with a geometry. Pass one, or pass "
            "weights as w."
        )
    absent = (geometry.is_empty | pd.isna(geometry.to_numpy())).to_numpy()
    if absent.any():
        raise InputError(
            f"Rows {listing(geometry.index[absent])} have no geometry. Drop them."
        )
    shapes = geometry.reset_index(drop=True)
    if name == "knn":
        links = nearest_neighbors(shapes, k)
    elif shapes.geom_type.str.endswith("Point").any():
        raise InputError(f"Points have no {name} neighbours. Use w='knn'.")
    else:
        from libpysal.graph import Graph

        links = Graph.build_contiguity(shapes, rook=name == "rook")
    weights = Weights(links, "r").aligned("data", shapes.index, "label")
    return (
        with_ids(weights.matrix, geometry.index)
        if geometry.index.is_unique
        else weights
    )
