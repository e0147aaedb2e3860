"""Model files and simulated data of any size, for the benchmarks of whole commands."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import bayesedu as be
from bayesedu.data import studies
from bayesedu.data.files import read_toml
from bayesedu.data.table import Table
from bayesedu.data.writing import write_bytes, write_text
from bayesedu.modelling.examples import model_file_of
from bayesedu.modelling.parts import Parts
from bayesedu.modelling.registry import family_named
from bayesedu.modelling.spec import with_data
from bayesedu.report.sheets import csv_bytes

type Frames = dict[str, pd.DataFrame]

IDS = ["id", "person", "household", "child", "school"]  # in the examples, before any outcome


def written(folder: Path, settings: dict[str, Any], frames: Frames) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet")
    sections = {k: {**settings[k], "data": f"{k}.parquet"} for k in frames if k != "data"}
    files = with_data(settings, {name: f"{name}.parquet" for name in frames}) | sections
    files |= {"data": "data.parquet"} if "data" in frames else {}
    (folder / "model.toml").write_text(tomli_w.dumps(files), "utf-8")
    return folder / "model.toml"


def completion(folder: Path, students: int) -> Path:
    """Li's system, with as many students to a school as he has, and his policy."""
    study, settings = studies.module("li_completion"), settings_of("li_completion")
    blank = study.blank_model(students=students, schools=students * study.SCHOOLS // study.STUDENTS)
    return written(folder, settings, {"data": blank.simulate(study.ESTIMATES["mean"], seed=1)})


def durations(folder: Path, people: int) -> Path:
    """Li's two hazards, and his policy."""
    study = studies.module("li_duration")
    spells = np.random.default_rng(1).choice(study.SPELLS, people)
    frames = study.blank_model(spells).simulate(study.calibrated(), seed=1)
    return written(folder, settings_of("li_duration"), frames)


def selection(folder: Path, people: int) -> Path:
    """Heckman's model of who works and what they earn, with a year more of school for all."""
    rng = np.random.default_rng(1)
    school, age, children = (
        rng.integers(8, 19, people),
        rng.uniform(20, 60, people),
        rng.poisson(1, people),
    )
    female, other_income = rng.integers(2, size=people), rng.gamma(2, 1, people)
    first, second = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 0.16]], people).T
    works = 0.1 * school - 0.3 * children - 0.2 * other_income - 0.3 * female + first > 0
    wage = np.exp(1 + 0.08 * school + 0.04 * age - 0.0004 * age**2 - 0.2 * female + second)
    frame = pd.DataFrame({"school": school, "age": age, "children": children, "female": female})
    frame = frame.assign(
        other_income=other_income, works=works * 1, wage=np.where(works, wage, np.nan)
    )
    shared = "school + age + I(age**2) + female"
    settings = {
        "family": be.EquationSystem.family,
        "simulated": True,
        "equations": {
            "work": {"formula": f"works ~ {shared} + children + other_income", "type": "binary"},
            "pay": {"formula": f"log(wage) ~ {shared}", "observed": "works == 1"},
        },
        "sampling": {"seed": 1},
        "policy": [{"name": "A year more of school", "set": {"school": "school + 1"}}],
    }
    return written(folder, settings, {"data": frame})


def settings_of(study: str) -> dict[str, Any]:
    settings = read_toml(studies.folder(study) / "model.toml")
    return settings | {"policy": settings["policy"][:1]}


def example(family: str, folder: Path, times: int) -> Path:
    """The family's example, with so many times the data, and sampled until it converges."""
    own = family_named(family).definition
    assert own.example
    settings = read_toml(model_file_of(own))
    settings["sampling"].pop("draws", None)
    grow = _finer_ages if family == be.WageEquilibrium.family else _copies
    frames = grow(own.example(), settings, times)
    parts = Parts(
        own, settings | {"family": None}, lambda name: Table(frames[name], name), to_simulate=True
    )
    for key, frame in parts.simulate(None, 1).items():
        write_bytes(folder / parts.tables[key].name, csv_bytes(frame))
    write_text(folder / "model.toml", tomli_w.dumps(settings))
    return folder / "model.toml"


def _copies(frames: Frames, _: dict[str, Any], times: int) -> Frames:
    def copy(frame: pd.DataFrame, k: int) -> pd.DataFrame:
        return frame.assign(**{name: frame[name] + k * 100_000 for name in IDS if name in frame})

    return {
        name: pd.concat([copy(frame, k) for k in range(times)], ignore_index=True)
        for name, frame in frames.items()
    }


def _finer_ages(frames: Frames, settings: dict[str, Any], times: int) -> Frames:
    """An economy's data are its cells, so each band of 20 years is cut into so many."""
    width, values, cells = 20 // times, settings["parameters"], frames["cells.csv"]
    first = cells["age"].str[:2].astype(int)
    starts = [first + k * width for k in range(times)]
    bands = [x.astype(str) + "-" + (x + width - 1).astype(str) for x in starts]
    cells = pd.concat([cells.assign(age=x, typical=cells["typical"] / times) for x in bands])
    names, older = sorted(cells["age"].unique()), values["home"].pop("45-64")
    values["home"] |= {name: older * (name >= "45") for name in names[1:]}
    for key in [key for key in values["share"] if key.endswith("/25-44")]:
        level, kind = values["share"].pop(key)[0], key.removesuffix("25-44")
        values["share"] |= {kind + name: [level * (name < "45"), 0] for name in names[:-1]}
    return frames | {"cells.csv": cells.reset_index(drop=True)}
