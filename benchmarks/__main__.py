"""Measure each benchmark, or those named, unless its result is up to date."""

import argparse
import sys

from benchmarks import index
from benchmarks.catalogue import CASES, RESULTS, code_of, folder_of, module_of
from provenance import jobs
from provenance.code import ROOT, Refused
from provenance.work import work_folder


def job(case: str) -> jobs.Job:
    command, result = [sys.executable, "-m", "benchmarks.run", case], folder_of(case)
    return jobs.Job(case, code_of(case), command, result, work_folder(ROOT) / "bench" / result.name)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="a benchmark, or one case, as in waiting:system")
    parser.add_argument("--fresh", action="store_true", help="measure them anew")
    given, cases = parser.parse_args(), list[str]()
    for name in given.names:
        if not (own := [case for case in CASES if name in (case, module_of(case))]):
            parser.error(f'there is no benchmark "{name}". Choose from {", ".join(CASES)}.')
        cases += own
    status = jobs.run([job(case) for case in dict.fromkeys(cases or CASES)], fresh=given.fresh)
    index.write(RESULTS)  # Results may have come from other clones.
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Refused as refusal:
        sys.exit(f"Nothing was measured: {refusal}")
