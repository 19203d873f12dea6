"""The fixture that runs the command."""

import re
from pathlib import Path

import pytest
from jobs import TOML

from lognmps_solver._cli import main


@pytest.fixture
def lognmps(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a problem file, checks its status, and returns what it printed."""

    def command(line, *more, status=0):
        returned = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert returned == status, err
        if status in (1, 2):
            assert re.fullmatch(r"lognmps: error: .*\n", err)
        return out + err

    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(TOML)
    return command
