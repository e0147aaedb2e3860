"""What a command loads and compiles. Each run is a new process."""

import io
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import tomli_w

from bayesedu.modelling import examples
from bayesedu.modelling.registry import family_named
from tests.families import FAMILIES
from tests.stand_ins import few_of

WATCHED = """
import sys, warnings
from numba.core import event
from bayesedu.command import run
warnings.simplefilter("ignore")
with event.install_recorder("numba:compile") as compiled:
    statuses = [run(command.split("|")) for command in sys.argv[1:]]
assert set(statuses) <= {0, 3}, statuses
names = [each.data["dispatcher"].py_func.__qualname__ for _, each in compiled.buffer]
names = [name for name in names if not name.endswith("_pointer")]  # PyTensor's look-ups in LAPACK
print(len(names), len({"pymc", "pytensor"} & set(sys.modules)))
"""


def compiled_and_loaded(*commands):
    arguments = ["|".join(map(str, command)) for command in commands]
    printed = subprocess.check_output([sys.executable, "-c", WATCHED, *arguments], text=True)
    return [int(number) for number in printed.split()[-2:]]


@pytest.mark.parametrize("family", FAMILIES)
def test_init_and_check_compile_nothing_and_load_no_pymc(family, tmp_path):
    commands = ["init", family, tmp_path], ["check", tmp_path / "model.toml"]
    assert compiled_and_loaded(*commands) == [0, 0]


@pytest.mark.verify
@pytest.mark.parametrize("family", FAMILIES)
def test_an_example_s_data_are_those_that_its_model_simulates(family):
    """If not, run `make examples`."""
    own = family_named(family).definition
    kept, simulated = examples.data_files(own), examples.simulated_files(own)
    assert kept.keys() == simulated.keys()
    for name in kept:
        tables = (pd.read_csv(io.BytesIO(files[name])) for files in (kept, simulated))
        pd.testing.assert_frame_equal(*tables, atol=2e-4)


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("family", few_of(FAMILIES, [FAMILIES.index("ordered_tobit")]))
def test_a_second_fit_on_other_data_compiles_nothing(family, command, tmp_path):
    command("init", family, tmp_path)
    if family == "time_allocation":  # With its own solver, each fit takes a quarter of an hour.
        settings = tomllib.loads((tmp_path / "model.toml").read_text())
        settings["solver"] = {"states": 256, "people": 16, "hours": 6, "starts": 1}
        settings["forecast"] |= {"draws": 8, "lives": 1000}
        (tmp_path / "model.toml").write_text(tomli_w.dumps(settings))
    flags = ["--out", tmp_path / "out", "--overwrite", "--draws", 30, "--tune", 50]
    compiled_and_loaded(["fit", tmp_path / "model.toml", *flags])
    command("simulate", tmp_path / "model.toml", "--out", tmp_path / "other", "--seed", 2)
    if family != "wage_equilibrium":  # whose tables must be whole
        for path in tmp_path.glob("other/*.csv"):
            table = pd.read_csv(path)
            table[table.iloc[:, 0] != table.iloc[0, 0]].to_csv(path, index=False)
    assert compiled_and_loaded(["fit", tmp_path / "other" / "model.toml", *flags])[0] == 0
