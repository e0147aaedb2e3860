"""Fits that go on from a checkpoint, and that are made only once for the same code."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from bayesedu.data.writing import write_text
from bayesedu.inference import checkpoint, storage
from bayesedu.modelling import sampling
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.model import Model
from provenance.code import Code
from provenance.stamp import stamp

FACTS = "fit.json"  # written last, so that it marks a fit as whole


@contextmanager
def keeping_fits(work: Path, code: Code) -> Iterator[list[Path]]:
    """Within it `Model.fit` keeps its work, so a study's own further fits need no code for that.
    Yields the fits' folders, which grow in number as the fits are asked for."""
    sample, folders = Model.fit, list[Path]()

    def fit(model: Model, **options: Any) -> Fit:
        folders.append(folder := work / code.fingerprint / _name(model, options))
        if (folder / FACTS).exists():
            return model.definition.fit(model, storage.read_fit(folder / "fit.nc")[0])
        earlier, started = _seconds_in(folder / "checkpoint"), time.perf_counter()
        result = sample(model, **options, checkpoint=folder / "checkpoint")
        seconds = earlier + time.perf_counter() - started
        facts = {
            **stamp(code),
            "minutes": round(seconds / 60, 2),
            "minutes of sampling": round(
                float(result.analysis.idata.attrs["sampling_time"]) / 60, 2
            ),
            "resumed": earlier > 0,
            "converged": bool(result.converged),
        }
        result.save(folder / "fit.nc")
        write_text(folder / FACTS, json.dumps(facts, indent=1))
        checkpoint.discard(folder / "checkpoint")
        return result

    with mock.patch.object(Model, "fit", fit):
        yield folders


def facts_of(folder: Path) -> Any:
    """A kept fit's stamp, and how long it took."""
    return json.loads((folder / FACTS).read_text("utf-8"))


def _name(model: Model, options: dict[str, Any]) -> str:
    """From its data, model and sampling settings. All fits that set no seed count as having one."""
    chosen = sampling.chosen(model.parts, options, {"sampling": {"seed": 0}})
    identity = json.dumps(sampling.identity(model.parts, chosen), sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def _seconds_in(folder: Path) -> float:
    """Of the sampling that a checkpoint holds."""
    saved = checkpoint.Checkpoint(folder)
    for chain in (chains := saved.saved()):
        saved.load(chain)
    return saved.seconds if chains else 0.0
