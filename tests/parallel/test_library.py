import pytest

from tests.support import ROOT, needs_mpi, python, slow


@needs_mpi
@pytest.mark.parametrize("ranks", [slow(2), 3, slow(4)])
def test_the_library_on_several_ranks(tmp_path, ranks):
    done = python("-m", "mpi4py", "-m", "tests.parallel.on_ranks", tmp_path, ranks=ranks, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert done.stdout == "all checks held\n"
