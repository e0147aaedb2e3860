"""Each family's example, and ten times its data: the growth of each stage of the whole command."""

from functools import partial

from benchmarks import samples, stages

# Their examples take many minutes to converge, so both sizes make a run of this length instead.
SHORT = {
    "household_schooling": ("--tune", "20", "--draws", "20"),
    "time_allocation": ("--tune", "20", "--draws", "20"),
    "wage_equilibrium": ("--tune", "100", "--draws", "100"),
}


def main(*families: str) -> None:
    for family in families or samples.families():
        write, flags = partial(samples.example, family), SHORT.get(family, ())
        stages.written_and_fitted(write, 1, "--tune", "5", "--draws", "10")  # which compiles it
        print(f"\n{family}")
        stages.compare(*(stages.written_and_fitted(write, times, *flags) for times in (1, 10)))
