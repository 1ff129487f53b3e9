import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benches.programs import CC, Builder, as_doubles

SANITIZERS = [
    "-O1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
TAKING = "    *room += size;\n    return *room - size;"


class Device:
    """Runs exported models under the sanitizers."""

    def __init__(self, folders):
        self._folders = folders
        self.builder, self._apart = (Builder(folders.mktemp("c"), SANITIZERS) for _ in range(2))

    def program(self, model, is_apart=True, **options):
        """With `is_apart`, each part of the scratch is a block, whose ends are watched."""
        folder = self._folders.mktemp("model")
        model.export(folder, "m", **options)
        if is_apart:
            runtime = (folder / "muse.c").read_text()
            assert TAKING in runtime
            own = "    (void)room;\n    return __builtin_malloc(size);"
            (folder / "muse.c").write_text(runtime.replace(TAKING, own))
        builder = self._apart if is_apart else self.builder
        return builder.link(folder, Path(__file__).with_name("driver.c"), folder / "m.c")

    def run(self, program, cases, n_more=0):
        """The numbers on each line that driver.c prints."""
        done = subprocess.run(
            [program, str(n_more)],
            input=as_doubles(cases),
            capture_output=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )
        assert done.returncode == 0, done.stderr.decode()
        return np.array([line.split() for line in done.stdout.splitlines()], float)


@pytest.fixture(scope="session")
def device(tmp_path_factory):
    assert shutil.which(CC), "these tests need the C compiler that Rust links with; set CC to it"
    return Device(tmp_path_factory)
