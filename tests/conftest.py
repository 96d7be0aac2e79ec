import os

import pytest
from hypothesis import HealthCheck, settings
from reference_data import columbus_frame, columbus_w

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


@pytest.fixture
def data():
    return columbus_frame()


@pytest.fixture
def w():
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
