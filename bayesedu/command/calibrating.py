"""The command that calibrates a model."""

from pathlib import Path
from typing import Any

from bayesedu.modelling.registry import blaming, read_model
from bayesedu.modelling.spec import Sampling
from bayesedu.progress import available_cores
from bayesedu.report.sheets import write_csv
from .output import claim, say
from .terminal import NOT_CONVERGED
from .workers import executor_at


def calibrate(
    model_file: Path,
    out: Path,
    overwrite: bool,
    scheduler: str | None,
    cores: int | None,
    replications: int,
    **options: Any,
) -> int:
    model = read_model(model_file)
    processes = Sampling.parse({"cores": cores}).cores or available_cores()
    claim(out, ["calibration.csv", "calibration.html"], overwrite)
    say(model.parts.heading)
    with executor_at(scheduler, processes) as executor, blaming(model_file):
        result = model.calibrate(replications, **options, executor=executor)
    write_csv(out / "calibration.csv", result.summary().reset_index())
    say(f"\n{result}")
    say(f"Report: {result.report(out / 'calibration.html')}")
    return 0 if result.passed else NOT_CONVERGED
