"""The code of the last release, to be timed beside today's."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

from provenance.code import ROOT, Code, Refused

EARLIER, RELEASE = "BAYESEDU_EARLIER", "2b3cbc2"  # a checkout to compare with; or else this commit


def earlier_code(empty: Path) -> tuple[Path, str]:
    """Its folder, which may be this one, and its commit."""
    if named := os.environ.get(EARLIER):
        folder = Path(named).resolve()
        try:
            code = Code.at(folder, "bayesedu", "custom_samplers")
            code.require_committed()
            if (folder / "bayesedu" / "__main__.py").exists():
                return folder, code.commit[:7]
        except Refused:
            pass
        raise Refused(f"{EARLIER} does not name a clean git checkout of bayesedu.")
    done = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise Refused(
            f"This clone lacks commit {RELEASE}. Fetch it, or name a checkout in {EARLIER}."
        )
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(empty, filter="data")
    return empty, RELEASE
