"""Li's two models at ten times his sample: the time of a sweep, and the memory of a whole analysis."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bayesedu.data import studies
from bayesedu.data.files import read_toml
from bayesedu.modelling.model import Model
from bayesedu.modelling.registry import family_named
from benchmarks import measure


def model_at(study_name: str, times: int) -> Model:
    study = studies.module(study_name)
    if study_name == "li_completion":
        blank = study.blank_model(students=times * study.STUDENTS, schools=times * study.SCHOOLS)
        frames = {"data": blank.simulate(study.ESTIMATES["mean"], seed=1)}
    else:
        frames = study.blank_model(np.tile(study.SPELLS, times)).simulate(
            study.calibrated(), seed=1
        )
    settings = read_toml(studies.folder(study_name) / "model.toml")
    family = family_named(settings.pop("family"))
    sections = {name: settings[name] | {"data": x} for name, x in frames.items() if name != "data"}
    return family(**settings | frames | sections)


def analyse(study_name: str, times: int) -> None:
    """Four chains of 1,000 draws, a saved file, a policy and LOO. One sweep a draw takes as much
    memory as ten."""
    model = model_at(study_name, times)
    type(model.step()).default_sweeps = 1
    fit = model.fit(draws=1000)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
    fit.policy(model.spec.policy[0])
    fit.loo()


def main() -> None:
    for name in ("li_completion", "li_duration"):
        jobs = {}
        for times in (1, 10):
            model = model_at(name, times)
            step = model.step()
            step.start(model.parts.likelihood.start(np.random.default_rng(1)))
            step.advance(100)
            jobs[str(times)] = partial(step.advance, 10)
        sweep = measure.milliseconds(jobs, rounds=15, calls=1) / 10
        memory = [measure.peak_gigabytes(analyse, name, times) for times in (1, 10)]
        print(
            f"{name}: {sweep['1']:.2f} and {sweep['10']:.2f} ms a sweep; "
            f"{memory[0]:.2f} and {memory[1]:.2f} GB"
        )
        measure.judge("Growth in the time of a sweep", sweep["10"] / sweep["1"], most=12)
        measure.judge("Growth in peak memory", memory[1] / memory[0], most=12)
