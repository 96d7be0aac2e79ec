"""Names for arrays inside the package, and for what users may pass."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from libpysal.graph import Graph as Graph
    from libpysal.weights import WSP
    from libpysal.weights import W as W
    from matplotlib.axes import Axes as Axes
    from networkx import Graph as NetworkxGraph

    from ..learning.result import LearnedWeights
    from ..results.result import Result
    from ..weights.core import Weights
else:
    # Stand-ins, so that annotations resolve at run time and nothing heavy is imported.
    _NAMES = "GeoDataFrame GeoSeries Graph WSP W Axes NetworkxGraph"
    for _name in [*_NAMES.split(), "LearnedWeights", "Result", "Weights"]:
        globals()[_name] = type(_name, (), {})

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

Geometries: TypeAlias = GeoDataFrame | GeoSeries
Shortcut: TypeAlias = Literal["queen", "rook", "knn"]
WeightsLike: TypeAlias = (
    Weights
    | W
    | WSP
    | Graph
    | NetworkxGraph
    | Result
    | LearnedWeights
    | sparse.sparray
    | sparse.spmatrix
    | Array
    | Sequence[Sequence[float]]
    | Frame
)
Networks: TypeAlias = WeightsLike | Mapping[Any, WeightsLike]  # one, or several by name
