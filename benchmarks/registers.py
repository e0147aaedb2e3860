"""A whole command on data as large as a national register, with its kernels compiled already."""

import math

from benchmarks import samples, stages
from benchmarks.printing import heading, judge

REGISTERS: dict[str, tuple[str, stages.Writer, int, float]] = {  # with its size, and most GB
    "hazards": ("Li's hazards", samples.durations, 40_000, 1.5),
    "selection": ("Selection", samples.selection, 1_000_000, 4),
    "system": ("Li's system", samples.completion, 1_000_000, 4),
}


def main(name: str) -> None:
    title, write, size, most = REGISTERS[name]
    stages.written_and_fitted(write, 2000, "--draws", "50")  # which compiles it
    tenth, whole = (stages.written_and_fitted(write, n) for n in (size // 10, size))
    heading(f"{title}, {size:,} people")
    stages.describe(whole)
    judge("Minutes to a converged result", math.inf if whole.status else whole.minutes, most=30)
    judge("Peak memory, GB", whole.gigabytes, most=most)
    if name == "hazards":
        judge("fit.nc, MB", whole.megabytes, most=100)
    heading("A tenth of the data")
    stages.describe(tenth)
    stages.compare(tenth, whole)
