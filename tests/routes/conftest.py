import csv
import io
import sys
from pathlib import Path

import pytest

from muse._cli import main


class Pipe:
    """Standard input that gives its bytes in pieces of one size."""

    def __init__(self, content, size):
        self.buffer, self._file, self._size = self, io.BytesIO(content), size

    def read1(self, _):
        return self._file.read(self._size)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs the command, perhaps with a file piped in. Gives the rows of the CSV that it prints."""

    def run(line, piped=None, size=1 << 16, status=0):
        if piped is not None:
            monkeypatch.setattr(sys, "stdin", Pipe(Path(piped).read_bytes(), size))
        code = main(line.split())
        run.out, run.err = capsys.readouterr()
        assert code == status, run.err
        return list(csv.DictReader(io.StringIO(run.out)))

    return run
