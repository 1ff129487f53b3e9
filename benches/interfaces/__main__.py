"""Print the rows of one module, or those of its rows whose names have a word."""

import sys
import warnings

from benches.interfaces import MODULES, measure

warnings.simplefilter("ignore")
for size, row, seconds, floor in measure(sys.argv[1:2] or MODULES, "".join(sys.argv[2:3])):
    times = f"{1e3 * seconds:10.3f} ms {1e3 * floor:10.3f} ms"
    print(f"{size} {seconds / floor:7.1f} of {row.target:<4} {times}  {row.name}", flush=True)
