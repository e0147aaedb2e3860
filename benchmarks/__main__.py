import sys
from importlib import import_module

BENCHMARKS = [
    "ordered_tobit",
    "bivariate_hazard",
    "single_equations",
    "system",
    "first_result",
    "waiting",
    "sweeps",
    "optimal_stopping",
    "household_schooling",
    "wage_equilibrium",
    "time_allocation",
    "dynamic_choice",
    "scaling",
    "registers",
]

if __name__ == "__main__":
    for each in sys.argv[1:] or BENCHMARKS:
        name, *cases = each.split(":")  # as in waiting:system
        benchmark = import_module(f"benchmarks.{name}")
        print(f"\n== {benchmark.__doc__}", flush=True)
        benchmark.main(*cases)
