import itertools
import os
import sys
from functools import cache

import pytest

from particles import run
from particles.backend import GPU_DRIVERS, gpu_backend
from tests.gpu.stand_in import DEVICE, MODULES
from tests.support import TEST_ALL, python, slow


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Slow tests run when `-m` asks for them, as `make test-all` does, or with PARTICLES_TEST_ALL set."""
    for item in items:
        for need in list(item.iter_markers("needs")):
            item.add_marker(pytest.mark.slow)
            item.add_marker(pytest.mark.skipif(not need.args[0], **need.kwargs))
        if item.get_closest_marker("slow") and not (TEST_ALL or config.option.markexpr):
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


@pytest.fixture(params=["cpu", slow("gpu")])
def backend(request):
    """The gpu backend runs on a real device if there is one, and otherwise on the stand-in."""
    if request.param == "gpu" and not has_gpu():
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
