"""Whole commands on data as large as a national register, with their kernels compiled already."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import measure, samples, stages

REGISTERS: dict[str, tuple[Callable[[Path, int], Path], int, float]] = {  # its size, and most GB
    "Li's hazards": (samples.durations, 40_000, 1.5),
    "selection": (samples.selection, 1_000_000, 4),
    "Li's system": (samples.completion, 1_000_000, 4),
}


def run(write: Callable[[Path, int], Path], size: int, *flags: str) -> stages.Command:
    with tempfile.TemporaryDirectory() as folder:
        model_file = measure.in_new_process(write, Path(folder), size)
        return measure.in_new_process(stages.fitted, model_file, *flags)


def main(*names: str) -> None:
    for name in names or REGISTERS:
        write, size, most = REGISTERS[name]
        run(write, 2000, "--draws", "50")
        tenth, whole = run(write, size // 10), run(write, size)
        growth = (whole.stages / tenth.stages)[["CPU seconds", "peak GB"]].add_prefix("growth in ")
        print(f"\n{name}, {size:,} people, and their growth from a tenth as many")
        print(whole.stages.join(growth).round(2).to_string())
        print(f"Converged: {whole.status == 0}; fit.nc has {whole.megabytes:.0f} MB")
        measure.judge("Minutes", whole.minutes, most=30)
        measure.judge("Peak memory, GB", whole.gigabytes, most=most)
        measure.judge("After the fit, over the fit", whole.afterwards, most=0.5)
        measure.judge("The same for a tenth as many", tenth.afterwards, most=0.5)
        measure.judge("Largest growth", growth.max(axis=None), most=12)
