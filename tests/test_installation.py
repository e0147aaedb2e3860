"""The package as a user gets it: outside the checkout, without extras."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.verify
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_when_installed(source, tmp_path):
    def run(*arguments):
        subprocess.run(arguments, cwd=tmp_path, check=True)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("uv", "build", "--wheel", "--out-dir", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    run("uv", "venv", "--python", sys.executable, "env")
    run("uv", "pip", "install", "--python", "env", "-c", ROOT / "constraints.txt", package)
    run("env/bin/bayesedu", "demo")
    assert (tmp_path / "bayesedu-demo" / "report.html").stat().st_size > 100_000
    assert not list(tmp_path.glob("env/lib/*/site-packages/models"))
