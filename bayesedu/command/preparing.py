"""The commands that come before a fit: starting a model, checking it and simulating from it."""

import sys
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from bayesedu.command.output import claim, say, show, write_csv
from bayesedu.command.terminal import list_findings
from bayesedu.data.files import read_toml
from bayesedu.data.table import Table
from bayesedu.errors import InputError, counted, listing
from bayesedu.families.parameters import Given
from bayesedu.families.registry import blaming, build_model, family_named, read_model
from bayesedu.families.spec import Sampling, by_key, with_data
from bayesedu.inference.storage import write_text


def init(family_name: str, folder: Path) -> None:
    family = family_named(family_name)
    package = Path(str(sys.modules[family.__module__].__file__)).parent
    text = (package / "example.toml").read_text(encoding="utf-8")
    settings, covariates = tomllib.loads(text), family._example_covariates()
    del settings["family"]
    claim(folder, ["model.toml", *covariates], False, "Choose another folder")
    model = family._quietly_for_simulation(settings, lambda name: Table(covariates[name], name))
    for key, frame in by_key(model.simulate(seed=1)).items():
        write_csv(folder / model._tables[key].name, frame.round(4))
    write_text(folder / "model.toml", text)
    say(f"Wrote model.toml and simulated data ({listing(covariates)}) in {folder}. Next:")
    say(f"  bayesedu fit {folder / 'model.toml'} --out {folder / 'results'}")


def check(model_file: Path) -> None:
    model = read_model(model_file)
    with blaming(model_file):
        findings = [*model._findings, *filter(None, [model._nuts_note])]
    say(model._heading)
    show(model._variables())
    say(f"Policies: {listing(policy.name for policy in model.spec.policy) or 'none'}")
    list_findings(findings)
    count = sum(found.severity == "warning" for found in findings)
    say(
        f"The model can be fitted, but read the {counted(count, 'warning')} first."
        if count
        else "The model is ready to fit."
    )


def simulate(
    model_file: Path, out: Path, values: Path | None, seed: int | None, overwrite: bool
) -> None:
    model = build_model(model_file, to_simulate=True)
    list_findings(model._table_findings)
    if values is None and not model.spec.parameters:
        raise InputError(
            f"{model_file.name} has no [parameters] table. Add one, or pass --parameters with the "
            "summary.csv of a fit."
        )
    seed = model.spec.sampling.seed if seed is None else Sampling.parse({"seed": seed}).seed
    given = _read_parameters(values) if values else model.spec.parameters
    with blaming(values or model_file):
        frames = by_key(model.simulate(given, seed=seed))
    names = {key: f"simulated_{key.partition('.')[0]}.csv" for key in frames}
    claim(out, ["model.toml", *names.values()], overwrite)
    for key, frame in frames.items():
        write_csv(out / names[key], frame)
        say(f"Wrote {counted(len(frame), 'simulated row')} to {out / names[key]}")
    settings = model._settings() | {"simulated": True, "parameters": model._in_full(given)}
    write_text(out / "model.toml", tomli_w.dumps(with_data(settings, names)))
    say(f"Wrote {out / 'model.toml'}, which fits them.")


def _read_parameters(path: Path) -> Given:
    if path.suffix == ".toml":
        settings: dict[str, Any] = read_toml(path)
        return settings.get("parameters", settings)
    table = Table.read(path)
    table.require(["parameter", "mean"], "--parameters")
    return dict(zip(table.frame["parameter"], table.numbers("mean").tolist(), strict=True))
