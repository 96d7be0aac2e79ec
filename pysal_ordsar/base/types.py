"""Names for arrays inside the package, and for what users may pass."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, Union

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    import geopandas
    import libpysal
    import networkx

    from ..learning.result import LearnedWeights
    from ..results.result import Result
    from ..weights.core import Weights

Array: TypeAlias = NDArray[Any]

# A function's value, slope and curvature, stacked along the first axis.
Jet: TypeAlias = NDArray[Any]

# A SciPy CSR array. SciPy ships no types for it.
Sparse: TypeAlias = Any


class ArrowTable(Protocol):
    """A polars or pyarrow table or column, named without importing either."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Numbers: TypeAlias = float | Sequence[float] | Array | pd.Series
Names: TypeAlias = str | Sequence[str] | pd.Index
Column: TypeAlias = Hashable  # the name of a column

# A value for each unit, a row for each unit, and a table with named columns.
Vector: TypeAlias = Sequence[Any] | Array | pd.Series | pd.DataFrame | ArrowTable
Table: TypeAlias = Vector | sparse.sparray | sparse.spmatrix
Frame: TypeAlias = pd.DataFrame | ArrowTable

# "All", the names of regressors, or True or False for each.
Selection: TypeAlias = Names | Sequence[bool] | Array

Geometries: TypeAlias = Union["geopandas.GeoDataFrame", "geopandas.GeoSeries"]
Shortcut: TypeAlias = Literal["queen", "rook", "knn"]
WeightsLike: TypeAlias = Union[
    "Weights",
    "libpysal.weights.W",
    "libpysal.weights.WSP",
    "libpysal.graph.Graph",
    "networkx.Graph",
    "Result",
    "LearnedWeights",
    sparse.sparray,
    sparse.spmatrix,
    Array,
    Sequence[Sequence[float]],
    Frame,
]
Networks: TypeAlias = WeightsLike | Mapping[Any, WeightsLike]  # one, or several by name
