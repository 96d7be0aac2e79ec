"""Every kind of weights object, to and from one private matrix with its ids."""

import sys
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..base.checks import as_floats, as_frame, choice
from ..base.errors import InputError, InputTypeError, listing
from ..base.types import Sparse
from ..jacobian.structure import entry_rows, with_values
from .align import match_rows

TRANSFORMS = ("r", "b", "d", "v", "o")


def is_instance(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a package that the caller never loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, getattr(loaded, name))


def labels(ids: Any) -> pd.Index:
    """A private, flat index of unique ids."""
    ids = pd.Index(ids, tupleize_cols=False, copy=True)
    if not ids.is_unique:
        raise InputError(
            f"The ids {listing(ids[ids.duplicated()])} are repeated. Give each unit "
            "its own."
        )
    return ids


def read(w: Any) -> tuple[Sparse, pd.Index]:
    """A checked, canonical float64 CSR copy of `w`, and its ids."""
    matrix, ids = _unpack(w)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"w must be square, with a row and a column per unit, not {matrix.shape}."
        )
    if matrix.dtype.kind not in "biuf":
        raise InputTypeError(f"w must hold real numbers, not {matrix.dtype}.")
    matrix = sparse.csr_array(matrix.astype(float))
    if max(matrix.nnz, matrix.shape[0]) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    ids = pd.RangeIndex(matrix.shape[0]) if ids is None else labels(ids)
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if len(bad):
        pairs = zip(
            ids[entry_rows(matrix)[bad]].tolist(), ids[matrix.indices[bad]].tolist()
        )
        raise InputError(
            "w has missing or infinite weights (NaN or inf) at (row, column) "
            f"{listing(pairs)}. Inverse distances give them on the diagonal and "
            "between coincident points. Set them to zero or to a finite weight."
        )
    return matrix, ids


def _unpack(w: Any) -> tuple[Any, Any]:
    if is_instance(w, "libpysal.graph", "Graph"):
        return _unpack_graph(w)
    if is_instance(w, "libpysal.weights", "W"):
        return _unpack_w(w)
    if is_instance(w, "libpysal.weights", "WSP"):
        return w.sparse, w.id_order
    if is_instance(w, "networkx", "Graph"):
        return sys.modules["networkx"].to_scipy_sparse_array(w, dtype=float), list(w)
    if sparse.issparse(w):
        return w, None
    if not isinstance(w, pd.DataFrame | np.ndarray | list | tuple):
        raise InputTypeError(
            "w must be a libpysal W, WSP or Graph, a SciPy sparse matrix, an array, "
            f"a square DataFrame, a networkx graph or a Weights, not {w!r:.60}. Read "
            "a weights file with libpysal; only fit() builds weights from a name."
        )
    frame = as_frame("w", w)
    values = as_floats("w", frame)
    if len(frame.index) == len(frame.columns):
        order = match_rows(
            frame.index, frame.columns, names=("w's rows", "its columns")
        )
        values = values if order is None else values[:, order]
    return sparse.csr_array(values), frame.index


def _unpack_graph(graph: Any) -> tuple[Any, Any]:
    # Graph.sparse can disagree with unique_ids; the adjacency table cannot.
    adjacency, ids = graph.adjacency, graph.unique_ids
    index = adjacency.index
    rows, columns = (
        ids.get_indexer(level)[codes] for level, codes in zip(index.levels, index.codes)
    )
    if (columns < 0).any():
        raise _unknown_neighbors(index.get_level_values(1)[columns < 0].unique())
    entries = (adjacency.to_numpy(dtype=float), (rows, columns))
    return sparse.csr_array(entries, shape=(len(ids), len(ids))), ids.rename(None)


def _unpack_w(w: Any) -> tuple[Any, Any]:
    # W.sparse loops over rows in Python, and hands out its own cache.
    ids = list(w.id_order)
    n = len(ids)
    neighbors = list(map(w.neighbors.__getitem__, ids))
    starts = np.concatenate([[0], np.fromiter(map(len, neighbors), int, n).cumsum()])
    position = dict(zip(ids, range(n)))
    try:
        columns = np.fromiter(
            map(position.__getitem__, chain.from_iterable(neighbors)), int
        )
    except KeyError as error:
        raise _unknown_neighbors(error.args) from None
    values = np.fromiter(chain.from_iterable(map(w.weights.__getitem__, ids)), float)
    if len(values) != len(columns):
        raise InputError("w must list one weight for each neighbour. Rebuild it.")
    return sparse.csr_array((values, columns, starts), shape=(n, n)), ids


def _unknown_neighbors(ids: Any) -> InputError:
    return InputError(
        f"w names neighbours that have no row of their own: {listing(ids)}. Add them "
        "as units, or remove their links."
    )


def transformed(matrix: Sparse, ids: pd.Index, transform: str | None) -> Sparse:
    """The matrix under one of libpysal's transformations."""
    kind = "o" if transform is None else choice("transform", transform, TRANSFORMS)
    if kind == "o":
        return matrix
    values, rows = matrix.data, entry_rows(matrix)
    if kind == "b":
        return with_values(matrix, np.ones_like(values))
    if kind == "v":
        values = values / np.sqrt(np.bincount(rows, values**2))[rows]
    groups = rows if kind == "r" else np.zeros_like(rows)
    totals = np.bincount(groups, values)[groups]
    cancelled = abs(totals) <= 1e-12 * np.bincount(groups, abs(values))[groups]
    if cancelled.any():
        raise InputError(
            f"transform={transform!r} would divide by zero: the weights in rows "
            f"{listing(ids[np.unique(rows[cancelled])])} cancel. Use them unscaled."
        )
    return with_values(matrix, values / totals * (len(ids) if kind == "v" else 1))


def to_w(matrix: Sparse, ids: pd.Index) -> Any:
    """A new libpysal W. Unlike W.from_sparse, this keeps islands."""
    from libpysal.weights import W

    names, starts = ids.tolist(), matrix.indptr.tolist()
    rows = list(map(slice, starts[:-1], starts[1:]))
    neighbors, weights = (
        dict(zip(names, map(flat.__getitem__, rows)))
        for flat in (ids[matrix.indices].tolist(), matrix.data.tolist())
    )
    return W(neighbors, weights, id_order=names, silence_warnings=True)


def to_graph(matrix: Sparse, ids: pd.Index) -> Any:
    """A new libpysal Graph, which marks an island by a self-loop of weight zero."""
    from libpysal.graph import Graph

    islands = np.flatnonzero(np.diff(matrix.indptr) == 0)
    at = matrix.indptr[islands]
    rows = np.insert(entry_rows(matrix), at, islands)
    columns = np.insert(matrix.indices, at, islands)
    index = pd.MultiIndex.from_arrays(
        [ids[rows], ids[columns]], names=["focal", "neighbor"]
    )
    return Graph(pd.Series(np.insert(matrix.data, at, 0.0), index=index, name="weight"))
