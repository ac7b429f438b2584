import pytest

from particles.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in a fresh folder. Gives what it printed, or with `status` its complaint."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments, status=0):
        with pytest.raises(SystemExit) as end:
            main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert end.value.code == status, err
        return err if status else out + err

    return cli
