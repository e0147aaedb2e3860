import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from bayesedu.command import run

os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")  # for the graphs that tests run in Python mode
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores already
gc.set_threshold(100_000)  # The compilers hold millions of objects, which are slow to look through.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys):
    """Runs `bayesedu ...` in this process, and returns its status, output and errors."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def survey_folder():
    if not (folder := os.environ.get("BAYESEDU_DATA")):
        pytest.skip("set BAYESEDU_DATA to the folder of survey extracts")
    return Path(folder)
