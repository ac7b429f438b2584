import itertools
import os
import sys
from functools import cache

import pytest

from particles import run
from particles.backend import GPU_DRIVERS, gpu_backend
from tests.gpu.stand_in import DEVICE, MODULES
from tests.support import TEST_ALL, python

# The stand-in runs one GPU thread at a time, so by default it takes only the tests with these in their names.
LIGHT = (
    *("test_backend.py", "test_flows.py", "test_a_steady_release", "test_frames_carry", "test_no_points"),
    *("test_the_bare_part", "test_fates_have", "test_settling"),
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("slow") and not TEST_ALL:
            item.add_marker(pytest.mark.skip(reason="slow; `make test-all` runs it"))


@cache
def has_gpu():
    probe = "import cupy; assert cupy.cuda.runtime.getDeviceCount()"
    return any(map(os.path.exists, GPU_DRIVERS)) and python("-c", probe).returncode == 0


@pytest.fixture
def stand_in(monkeypatch):
    """Puts the stand-in in CuPy's place, and gives its device."""
    for name, module in MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    DEVICE.reset()
    gpu_backend.cache_clear()
    yield DEVICE
    gpu_backend.cache_clear()


@pytest.fixture(params=["cpu", "gpu"])
def backend(request):
    """The gpu backend runs on a real device if there is one, and otherwise on the stand-in."""
    if request.param == "gpu" and not has_gpu():
        if not (TEST_ALL or any(name in request.node.nodeid for name in LIGHT)):
            pytest.skip("slow on the stand-in for CuPy; set PARTICLES_TEST_ALL=1 to run it")
        request.getfixturevalue("stand_in")
    return request.param


@pytest.fixture
def simulate(tmp_path):
    """Runs a config in a fresh folder. No run of any test may lose a particle or cut a step short."""
    numbers = itertools.count()

    def simulate(config, *overrides, **options):
        result = run(config, **{"out": tmp_path / f"run{next(numbers)}", "overrides": overrides, **options})
        assert result.ledger.lost == result.ledger.cut_short == 0
        assert result.ledger.released == len(result.frame(-1)) + len(result.fates)
        return result

    return simulate
