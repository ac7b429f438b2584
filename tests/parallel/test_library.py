import pytest

from tests.support import ROOT, needs_mpi, python


@needs_mpi
@pytest.mark.slow
@pytest.mark.parametrize(("checks", "ranks"), [("on_ranks", 2), ("on_ranks", 3), ("balancing", 4)])
def test_the_library_on_several_ranks(tmp_path, checks, ranks):
    done = python(
        "-m", "mpi4py", "-m", f"tests.parallel.{checks}", tmp_path, ranks=ranks, cwd=ROOT, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "all checks held\n"
