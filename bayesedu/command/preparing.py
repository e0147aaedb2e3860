"""The commands that come before a fit: starting a model, checking it and simulating from it."""

from pathlib import Path
from typing import Any

import tomli_w

from bayesedu.data.files import read_toml
from bayesedu.data.table import Table
from bayesedu.data.writing import write_bytes, write_text
from bayesedu.errors import InputError, blaming, counted, listing
from bayesedu.modelling import examples
from bayesedu.modelling.entries import Given
from bayesedu.modelling.registry import build_model, family_named, read_model
from bayesedu.modelling.sampling import nuts_note
from bayesedu.modelling.spec import Sampling, with_data
from bayesedu.report.sheets import write_csv
from .output import claim, say, show
from .terminal import list_findings


def init(family_name: str, folder: Path) -> None:
    family = family_named(family_name).definition
    files = examples.data_files(family)
    claim(folder, ["model.toml", *files], False, "Choose another folder")
    for name, contents in files.items():
        write_bytes(folder / name, contents)
    write_text(folder / "model.toml", examples.model_file_of(family).read_text("utf-8"))
    say(f"Wrote model.toml and simulated data ({listing(files)}) in {folder}. Next:")
    say(f"  bayesedu fit {folder / 'model.toml'} --out {folder / 'results'}")


def check(model_file: Path) -> None:
    model = read_model(model_file)
    with blaming(model_file):
        findings = [*model.parts.findings, *nuts_note(model.parts)]
    say(model.parts.heading)
    show(model.parts.variables())
    say(f"Policies: {listing(policy.name for policy in model.spec.policy) or 'none'}")
    list_findings(findings)
    count = sum(found.severity == "warning" for found in findings)
    warned = f"The model can be fitted, but read the {counted(count, 'warning')} first."
    say(warned if count else "The model is ready to fit.")


def simulate(
    model_file: Path, out: Path, values: Path | None, seed: int | None, overwrite: bool
) -> None:
    model = build_model(model_file, to_simulate=True)
    list_findings(model.parts.table_findings)
    if values is None and not model.spec.parameters:
        raise InputError(
            f"{model_file.name} has no [parameters] table. Add one, or pass --parameters with the "
            "summary.csv of a fit."
        )
    seed = model.spec.sampling.seed if seed is None else Sampling.parse({"seed": seed}).seed
    given = _read_parameters(values) if values else model.spec.parameters
    with blaming(values or model_file):
        frames = model.parts.simulate(given, seed)
    names = {key: f"simulated_{key}.csv" for key in frames}
    claim(out, ["model.toml", *names.values()], overwrite)
    for key, frame in frames.items():
        write_csv(out / names[key], frame)
        say(f"Wrote {counted(len(frame), 'simulated row')} to {out / names[key]}")
    settings = {"family": model.family, **model.parts.settings(), "simulated": True}
    settings.pop("header_rows", None)
    lost = set(model.parts.columns).difference(*frames.values())
    if labels := {k: x for k, x in settings.pop("labels", {}).items() if k not in lost}:
        settings["labels"] = labels
    settings["parameters"] = model.parts.parameters.in_full(given)
    write_text(out / "model.toml", tomli_w.dumps(with_data(settings, names)))
    say(f"Wrote {out / 'model.toml'}, which fits them.")


def _read_parameters(path: Path) -> Given:
    if path.suffix == ".toml":
        settings: dict[str, Any] = read_toml(path)
        return settings.get("parameters", settings)
    table = Table.read(path)
    table.require(["parameter", "mean"], "--parameters")
    return dict(zip(table.frame["parameter"], table.numbers("mean").tolist(), strict=True))
