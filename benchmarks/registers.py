"""Whole commands on data as large as a national register, with their kernels compiled already."""

from benchmarks import measure, samples, stages

REGISTERS: dict[str, tuple[stages.Writer, int, float]] = {  # its size, and most GB
    "Li's hazards": (samples.durations, 40_000, 1.5),
    "selection": (samples.selection, 1_000_000, 4),
    "Li's system": (samples.completion, 1_000_000, 4),
}


def main(*names: str) -> None:
    for name in names or REGISTERS:
        write, size, most = REGISTERS[name]
        stages.written_and_fitted(write, 2000, "--draws", "50")  # which compiles it
        tenth, whole = (stages.written_and_fitted(write, n) for n in (size // 10, size))
        print(f"\n{name}, {size:,} people")
        stages.compare(tenth, whole)
        measure.judge("Minutes", whole.minutes, most=30)
        measure.judge("Peak memory, GB", whole.gigabytes, most=most)
