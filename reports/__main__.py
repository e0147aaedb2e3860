"""Build the report of each study, or of those named, unless it is up to date."""

import argparse
import sys

from provenance import jobs
from provenance.code import ROOT, Refused
from provenance.work import work_folder
from reports import depends


def job(study: str) -> jobs.Job:
    work = work_folder(ROOT) / "reports" / study
    command = [sys.executable, "-m", "reports.build", study, str(work)]
    return jobs.Job(study, depends.of_report(ROOT, study), command, ROOT / "reports" / study, work)


def main() -> int:
    known = sorted(path.parent.name for path in ROOT.glob("models/*/model.toml"))
    parser = argparse.ArgumentParser("python -m reports", description=__doc__)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--fresh", action="store_true", help="fit and write them anew")
    parser.add_argument("--jobs", type=int, default=1, help="how many share the cores at once")
    given = parser.parse_args()
    for name in (name for name in given.studies if name not in known):
        parser.error(f'there is no study "{name}". Choose from {", ".join(known)}.')
    if given.jobs < 1:
        parser.error("the number of jobs should be at least 1.")
    chosen = [job(study) for study in dict.fromkeys(given.studies or known)]
    return jobs.run(chosen, fresh=given.fresh, at_once=given.jobs)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Refused as refusal:
        sys.exit(f"No report was built: {refusal}")
