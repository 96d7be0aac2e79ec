import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# The fixtures import the slow libraries, which xdist's controller never needs.
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Give each of xdist's workers one thread, and let an idle one take on work."""
    gc.set_threshold(50_000)  # imports make a million objects, and little garbage
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        if config.option.dist == "load":
            config.option.dist = "worksteal"


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every library


@pytest.fixture
def data():
    from reference_data import columbus_frame

    return columbus_frame()


@pytest.fixture
def w():
    from reference_data import columbus_w

    return columbus_w()


@pytest.fixture
def y(data):
    return data["CRIME"]


@pytest.fixture
def x(data):
    return data[["INC", "HOVAL"]].copy()


@pytest.fixture(params=["eigen", "sparse"])
def method(request):
    return request.param


@pytest.fixture(params=["rslab", "scipy"])
def solver(request, monkeypatch):
    """Each sparse solver in turn. Weights made earlier would remember their values."""
    from pysal_ordsar.jacobian.factor import solver_choice

    if request.param == "scipy":
        monkeypatch.setattr(solver_choice, "_fast_solver", lambda: None)
    else:
        pytest.importorskip("rslab")
    assert solver_choice.current_solver().__name__.lower().startswith(request.param)
    return request.param
