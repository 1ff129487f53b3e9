"""An exported model on an emulated Cortex-M4F. The emulator counts instructions, not cycles."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import muse
from benches.measure import figure
from benches.programs import Builder, as_doubles, call, sections, streamed

HERE = Path(__file__).parent
COMPILER, EMULATOR = "arm-none-eabi-gcc", "qemu-system-arm"
FLAGS = "-Os -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -ffunction-sections"
_LINKING = "-nostartfiles --specs=nano.specs -Wl,--gc-sections"
_RUNNING = (
    "-M mps2-an386 -display none -monitor none -serial none -icount shift=0 "
    "-chardev file,id=out,path=printed -semihosting-config enable=on,target=native,chardev=out"
)
HEADER = ["On the emulator", "Code (kB)", "Tables (kB)", "RAM (kB)", "Of which stack"]
HEADER += ["Million instructions a decision", "In the longest call", "As in Python"]


@dataclass(frozen=True)
class Trial:
    """Of a model that has passed its self-test. Sizes are bytes."""

    code: int
    tables: int
    ram: int
    stack: int
    #: What `export` said of the tables and of the RAM.
    promised: dict[str, int]
    #: Instructions. A decision is a case, or a scanner's step.
    per_decision: float
    longest_call: float
    n_same: int
    n_answers: int

    def row(self, title: str) -> list[str]:
        sizes = (f"{size / 1000:.1f}" for size in (self.code, self.tables, self.ram, self.stack))
        counts = (figure(count / 1e6) for count in (self.per_decision, self.longest_call))
        return [title, *sizes, *counts, f"{self.n_same:,} of {self.n_answers:,}"]


def _emulate(folder: Path, program: Path) -> list[list[str]]:
    try:
        call("timeout", 600, EMULATOR, *_RUNNING.split(), "-kernel", program, folder=folder)
    except RuntimeError as error:
        printed = folder / "printed"
        raise RuntimeError(f"{error}{printed.read_text() if printed.exists() else ''}") from None
    return [line.split() for line in (folder / "printed").read_text().splitlines()]


def try_on_board(model: Any, cases: Sequence[np.ndarray], unknown: Any = None) -> Trial:
    """The cases are `(channels, time)`. A scanner takes just one."""
    if not (shutil.which(COMPILER) and shutil.which(EMULATOR)):
        raise RuntimeError(f"this needs {COMPILER} and {EMULATOR}; the make targets fetch them")
    with TemporaryDirectory() as name:
        folder = Path(name)
        promised = model.export(folder, "device", unknown=unknown)
        (folder / "rows.bin").write_bytes(as_doubles(cases) + bytes(8))
        builder = Builder(folder, [*FLAGS.split(), f"-Wa,-I{folder}"], COMPILER)
        tables = builder.compile(folder / "device.c")
        firmware = builder.compile(Path(shutil.copy(HERE / "firmware.c", folder)))
        program = builder.link(
            folder, firmware, tables, "-T", HERE / "memory.ld", *_LINKING.split()
        )
        lines = _emulate(folder, program)
        (flash, ram), table_bytes = sections(program), sections(tables)[0]
        code = flash - table_bytes - sections(firmware)[0]

    said = {line[0]: int(line[1]) for line in lines}
    assert said["self_test_passed"]
    labels = [*model._saved.fitted.schema.classes.tolist(), unknown]
    found = [(labels[int(k)], *map(int, rest)) for name, k, *rest in lines if name == "answer"]
    if isinstance(model, muse.Scanner):
        [X] = cases
        wanted, n_decisions = streamed(model, X, unknown), X.shape[1] / model.step
        n_same, n_answers = len(set(found) & set(wanted)), max(len(found), len(wanted))
    elif isinstance(model, muse.MuseRegressor):
        bits = np.array([int(line[1]) for line in lines if line[0] == "value"], np.uint64)
        values = model.predict(list(cases))
        n_same = int(np.sum(abs(bits.view(float) - values) <= 1e-3 * values.std()))
        n_decisions = n_answers = len(cases)
    else:
        predicted = model.predict(list(cases), unknown=unknown).tolist()
        n_same = sum(own == label for (own,), label in zip(found, predicted, strict=True))
        n_decisions = n_answers = len(cases)
    per_tick, stack = 2e6 / said["ticks_of_two_million"], said["stack"]
    counts = said["ticks"] * per_tick / n_decisions, said["longest_ticks"] * per_tick
    return Trial(code, table_bytes, ram + stack, stack, promised, *counts, n_same, n_answers)
