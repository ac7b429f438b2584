import pytest

from tests.support import ROOT, needs_mpi, on_request, python


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3, pytest.param(4, marks=on_request)])
def test_the_library_on_several_ranks(tmp_path, ranks):
    done = python("-m", "mpi4py", "-m", "tests.parallel.on_ranks", tmp_path, ranks=ranks, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert done.stdout == "all checks held\n"
