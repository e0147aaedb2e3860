"""The package as a user gets it: outside the checkout, without extras."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FROM_THE_INSTALLATION = """
import sys, bayesedu, custom_samplers
from importlib.metadata import files
from pathlib import Path
from bayesedu.data import studies
for path in bayesedu.__file__, custom_samplers.__file__, studies.folder("li_completion"):
    assert Path(path).is_relative_to(sys.prefix), path
shipped = {file.parts[0] for file in files("bayesedu") if file.suffix == ".py"}
assert shipped == {"bayesedu", "custom_samplers"}, shipped
"""
OTHER_PATHS = """
import numpy as np, pandas as pd, pyreadstat, bayesedu as be
x, e = np.random.default_rng(0).normal(size=(2, 200))
data = pd.DataFrame({"x": x, "y": x + e, "city": ["北京", "上海"] * 100})
pyreadstat.write_sav(data, "a.sav"), data.to_stata("a.dta", version=118), data.to_parquet("a.parquet")
data.to_csv("a.csv", encoding="gbk")
models = [be.OrderedTobit(f"a.{kind}", outcome="y ~ x + city") for kind in ("sav", "dta", "parquet", "csv")]
fit = models[-1].fit(sampler="nuts", seed=1)
assert fit.converged and "outcome[city[T.北京]]" in be.load(fit.save("fit.nc")).summary().index
"""


@pytest.mark.verify
@pytest.mark.parametrize("source", ["wheel", "git", "lowest"])
def test_the_demo_runs_when_installed(source, tmp_path):
    borrowed = (
        "PYTHONPATH",
        "BAYESEDU_DATA",
    )  # which could stand in for a file that is not shipped
    environment = {name: value for name, value in os.environ.items() if name not in borrowed}

    def run(*arguments):
        subprocess.run(arguments, cwd=tmp_path, env=environment, check=True)

    package = [f"git+{ROOT.as_uri()}"]
    versions = (
        ["--resolution", "lowest-direct"]
        if source == "lowest"
        else ["-c", ROOT / "constraints.txt"]
    )
    if source == "lowest":
        package = ["-r", ROOT / "pyproject.toml", ROOT]
    if source == "wheel":
        run("uv", "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, ROOT)
        package = [*tmp_path.glob("*.whl")]
    run("uv", "venv", "--python", sys.executable, "env")
    run("uv", "pip", "install", "--python", "env", *versions, *package)
    run("env/bin/python", "-c", FROM_THE_INSTALLATION)
    run("env/bin/bayesedu", "demo")
    assert (tmp_path / "bayesedu-demo" / "report.html").stat().st_size > 100_000
    assert not list(tmp_path.glob("env/lib/*/site-packages/models"))
    if source == "lowest":  # The demo reads no file, and does not use NUTS.
        run("env/bin/python", "-c", OTHER_PATHS)
