"""A family's example, and ten times its data: the growth of each stage of the whole command."""

from functools import partial

from benchmarks import samples, stages
from benchmarks.printing import heading, say

# Their examples take many minutes to converge, so both sizes make a run of this length instead.
# It shows the growth, but overstates the share of the work that comes after the fit.
BRIEF = ("--chains", "2", "--tune", "10", "--draws", "20")
SHORT = {
    "household_schooling": BRIEF,
    "time_allocation": BRIEF,
    "wage_equilibrium": ("--chains", "2", "--tune", "100", "--draws", "100"),
}


def main(family: str) -> None:
    write, flags = partial(samples.example, family), SHORT.get(family, ())
    stages.written_and_fitted(write, 1, *BRIEF)  # which compiles it
    small, large = (stages.written_and_fitted(write, times, *flags) for times in (1, 10))
    runs = {"The example": small, "Ten times its data": large}
    if flags:
        say(f"The growth is that of brief runs, with `{' '.join(flags)}`.")
        runs = {"The example, at its default length": stages.written_and_fitted(write, 1)}
    for name, run in runs.items():
        heading(name)
        stages.describe(run)
    stages.compare(small, large)
