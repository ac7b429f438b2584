import itertools

import pytest

from particles import run


@pytest.fixture(params=["cpu"])
def backend(request):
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
