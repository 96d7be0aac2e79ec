"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A function's value, slope and curvature, stacked along the first axis.
Jet: TypeAlias = NDArray[Any]

# A SciPy CSR array. SciPy ships no types for it.
Sparse: TypeAlias = Any

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
