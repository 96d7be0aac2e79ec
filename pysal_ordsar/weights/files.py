"""Advice for whoever passes the name of a weights file in place of the weights."""

import os
from pathlib import PurePath

from ..base.errors import InputTypeError

_GRAPH_READERS = {".gal": "read_gal", ".gwt": "read_gwt", ".parquet": "read_parquet"}
_OTHER_CALLS = {
    ".csv": "pandas.read_csv({})",
    ".npy": "numpy.load({})",
    ".npz": "scipy.sparse.load_npz({})",
}
_MAPS = (".shp", ".gpkg", ".geojson")


def refuse_path(w: object) -> None:
    """If `w` names a file, raise an error that gives the call to read it."""
    if not isinstance(w, str | os.PathLike):
        return
    path = os.fsdecode(w)
    suffix = PurePath(path).suffix.lower()
    if isinstance(w, str) and not suffix and PurePath(path).name == path:
        return
    call = _OTHER_CALLS.get(suffix, "libpysal.io.open({}).read()")
    if suffix in _GRAPH_READERS:
        call = f"libpysal.graph.{_GRAPH_READERS[suffix]}({{}})"
    elif suffix in _MAPS:
        call = "libpysal.graph.Graph.build_contiguity(geopandas.read_file({}))"
    raise InputTypeError(
        "The weights are given as a path. Read a weights file first, and pass what "
        f"{call.format(repr(path))} returns."
    )
