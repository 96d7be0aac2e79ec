"""What a factored I - rho W gives, against the dense inverse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from test_entries import SHAPES, N, links, standardised

from pysal_ordsar.jacobian.decomposition import Decomposition


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mutual", [False, True])
@pytest.mark.parametrize(
    ("method", "solver"),  # the spectral route uses neither solver
    [("eigen", "scipy"), ("sparse", "scipy"), ("sparse", "rslab")],
    indirect=["solver"],
)
def test_diagonal_weighted_trace_and_solves(shape, mutual, method, solver):
    rng = np.random.default_rng(0)
    w = links(shape, rng) + np.diag(rng.random(N) < 0.1)
    w = standardised(w + w.T if mutual else w)
    route = Decomposition(sparse.csr_array(w)).route(method)
    weights = rng.normal(size=N)
    right = rng.normal(size=(N, 41)) * 10.0 ** rng.integers(-30, 30, 41)
    size = abs(right).max(axis=0)
    for rho in (0.0, 1e-9, 0.95, -1.02):
        inverse = np.linalg.inv(np.eye(N) - rho * w)
        diagonal, at = np.diag(w @ inverse), route.at(rho)
        assert_allclose(at.diagonal(), diagonal, 1e-9, 1e-11)
        assert_allclose(at.weighted_trace(weights), weights @ diagonal, 1e-9, 1e-11)
        for transpose, dense in enumerate([inverse, inverse.T]):
            found = at.solve(right, bool(transpose))
            assert_allclose(found / size, dense @ right / size, 1e-9, 1e-9)
