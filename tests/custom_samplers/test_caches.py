"""No cache runs an old kernel. Each run is a new process, as after an edit or an upgrade."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit

from custom_samplers.numerics.caching import Reach

HELPERS = """
from typing import NamedTuple
from numba import njit
RATE = {0}
class Pair(NamedTuple):
    {1}: float
    {2}: float
@njit
def scaled(x): return {0} * x
"""
KERNELS = """
import helpers
from helpers import RATE, Pair
from custom_samplers.numerics.jit import kernel
@kernel
def constant(x): return RATE * x
@kernel
def callee(x): return helpers.scaled(x)
@kernel
def field(pair: Pair): return pair.a
if __name__ == "__main__":
    print(constant(1.0), callee(1.0), field(Pair(a=RATE, b=0.0)), len(callee.stats.cache_hits))
"""
OPS = """
import helpers, pytensor, pytensor.tensor as pt, bayesedu as be
from numba import njit
@njit(cache=True)
def own(x): return helpers.scaled(x)
x = pt.dscalar()
print(pytensor.function([x], be.numba_op(own, ndims=[0])(x), mode="NUMBA")(1.0))
"""


def run(folder, script, rate, fields="ab", **variables):
    (folder / "helpers.py").write_text(HELPERS.format(rate, *fields))
    (folder / "main.py").write_text(script)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, folder / "main.py"]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_a_kernel_follows_its_constants_callees_and_records(tmp_path):
    assert run(tmp_path, KERNELS, 0.9) == ["0.9"] * 3 + ["0"]
    assert run(tmp_path, KERNELS, 0.9) == ["0.9"] * 3 + ["1"]
    assert run(tmp_path, KERNELS, 0.25, "ba") == ["0.25"] * 3 + ["0"]
    assert len(list(tmp_path.glob("__pycache__/*.nbi"))) == 3


def test_an_op_follows_its_kernel(tmp_path):
    flags = f"base_compiledir={tmp_path / 'graphs'}"
    for rate in (0.9, 0.25):
        assert run(tmp_path, OPS, rate, PYTENSOR_FLAGS=flags) == [str(rate)]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's folder is named otherwise")
def test_an_installation_that_cannot_be_written_to(tmp_path):
    (tmp_path / "__pycache__").touch()  # which stops even the superuser
    assert run(tmp_path, KERNELS, 0.5, XDG_CACHE_HOME=str(tmp_path / "own"))[0] == "0.5"
    assert list(tmp_path.glob("own/numba/*/*.nbi"))
    assert run(tmp_path, KERNELS, 0.5, XDG_CACHE_HOME=str(tmp_path / "main.py"))[0] == "0.5"


def test_the_key_covers_arrays_and_gives_up_on_the_unknown():
    def reading(value):
        return Reach(njit(lambda: value)).digest

    assert reading(np.ones(3)) == reading(np.ones(3)) != reading(np.array([1, 1, 2.0]))
    assert reading(object()) is None


@pytest.mark.verify
def test_a_seed_gives_the_same_draws_on_the_run_that_compiles(command, tmp_path):
    command("init", "wage_equilibrium", tmp_path)
    script = (
        f"import bayesedu as be; model = be.read_model({str(tmp_path / 'model.toml')!r}); "
        "print(model.fit(seed=1, chains=1, tune=30, draws=10).summary().to_csv())"
    )
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    assert run(tmp_path, script, 0, **caches) == run(tmp_path, script, 0, **caches)


def test_a_kernel_that_moves_to_another_module_gets_another_key():
    """Its cached code would import the old module, which an upgrade may have removed."""

    def living_in(module):
        def one():
            return 1

        one.__module__ = module
        return Reach(njit(one)).digest

    assert living_in("old") == living_in("old") != living_in("new")
