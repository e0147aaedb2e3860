"""Each family's example, and ten times its data: the growth of each stage of the whole command."""

from functools import partial

from benchmarks import samples, stages

# Their examples take many minutes to converge, so both sizes make a run of this length instead.
# It shows the growth, but overstates the share of the work that comes after the fit.
BRIEF = ("--chains", "2", "--tune", "10", "--draws", "20")
SHORT = {
    "household_schooling": BRIEF,
    "time_allocation": BRIEF,
    "wage_equilibrium": ("--chains", "2", "--tune", "100", "--draws", "100"),
}


def growth(family: str) -> None:
    write, flags = partial(samples.example, family), SHORT.get(family, ())
    print(f"\n{family}")
    stages.compare(*(stages.written_and_fitted(write, times, *flags) for times in (1, 10)))


def main(*families: str) -> None:
    for family in families or samples.families():
        stages.written_and_fitted(partial(samples.example, family), 1, *BRIEF)  # which compiles it
        growth(family)
