"""Each test here runs on a stand-in under `make kernels`, and on a real GPU under `make gpu`."""

import pytest

from cirheston_cli.core.gpu import cuda, walker
from tests.support.devices import Processor


@pytest.fixture(
    params=[
        pytest.param("stand-in", marks=pytest.mark.kernels),
        pytest.param("cuda", marks=pytest.mark.gpu),
    ]
)
def device(request, monkeypatch):
    found = cuda.the_gpu() if request.param == "cuda" else Processor()
    monkeypatch.setattr(cuda, "the_gpu", lambda: found)
    return found


@pytest.fixture
def small_blocks(monkeypatch):
    """A few hundred steps then cross many blocks, as thousands do otherwise."""
    monkeypatch.setattr(walker, "BLOCK_DEPTH", 5)
    monkeypatch.setattr(walker, "TRACED_BLOCK_DEPTH", 4)
