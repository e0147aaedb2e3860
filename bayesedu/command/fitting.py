"""The commands that fit a model or work from a saved fit."""

from pathlib import Path
from typing import Any

import tomli_w

from bayesedu.command import NOT_CONVERGED
from bayesedu.command.output import claim, say, show, write_csv
from bayesedu.data import studies
from bayesedu.data.files import read_toml
from bayesedu.errors import InputError
from bayesedu.families.fit import Fit
from bayesedu.families.registry import blaming, load, read_model
from bayesedu.families.scenarios import EVERYONE
from bayesedu.families.spec import PolicyFile, PolicySettings
from bayesedu.inference.storage import write_text

ADDED = "added_policies.toml"  # policies given after the fit, so that fit.nc is never rewritten


def fit(model_file: Path, out: Path, overwrite: bool, **sampling: Any) -> int:
    model = read_model(model_file)
    claim(out, ["fit.nc"], overwrite)
    say(f"{model}\n\nSampling. The first run on a machine also compiles the sampler.")
    result = model.fit(**sampling)
    result.save(out / "fit.nc")
    (out / ADDED).unlink(missing_ok=True)
    return _write_results(result, out)


def demo(study: str, out: Path, overwrite: bool) -> int:
    model_file = studies.folder(study) / "model.toml"
    if (out / "fit.nc").exists() and not overwrite:
        earlier = load(out).model
        overwrite = earlier.spec.title == read_toml(model_file)["title"] and all(
            table.name.startswith(studies.PREFIX) for table in earlier._tables.values()
        )
    return fit(model_file, out, overwrite)


def reopen(folder: Path, policy_file: Path | None = None) -> int:
    result = load(folder / "fit.nc")
    added = _read_policies(result, folder / ADDED) if (folder / ADDED).exists() else {}
    if policy_file is not None:
        added |= _read_policies(result, policy_file)
        tables = [policy.model_dump(exclude_defaults=True) for policy in added.values()]
        write_text(folder / ADDED, tomli_w.dumps({"policy": tables}))
    result._policies |= added
    say("\n".join(result.model._provenance()))
    return _write_results(result, folder)


def replicate(study: str, out: Path) -> None:
    module = studies.module(study)
    if not hasattr(module, "compare"):
        raise InputError(
            f'The study "{study}" has no published table to compare with. '
            f"Fit it with: bayesedu demo {study}"
        )
    claim(out, [], overwrite=True)
    comparison = module.compare()
    write_csv(out / "comparison.csv", comparison)
    show(comparison)
    say(f"{module.ABOUT}\nWrote {out / 'comparison.csv'}")


def _read_policies(result: Fit, path: Path) -> dict[str, PolicySettings]:
    settings = read_toml(path)
    if "family" in settings:  # a whole model file
        settings = {"policy": settings.get("policy", [])}
    with blaming(path):
        policies = PolicyFile.parse(
            {"policy": [settings]} if "name" in settings else settings
        ).policy
        if not policies:
            raise InputError("there is no policy. Add a [[policy]] table with name and set.")
        for policy in policies:
            result.model._checked(policy)
    return {policy.name: policy for policy in policies}


def _write_results(result: Fit, out: Path) -> int:
    write_csv(out / "summary.csv", result.summary().reset_index())
    # The CSV files have fixed columns, so what a reader must know about them stands beside them.
    write_text(out / "notes.txt", "\n".join([repr(result), *result.notes, ""]))
    effects = result.policy()
    write_csv(out / "policies.csv", effects)
    if len(effects):
        show(effects[effects["group"] == EVERYONE].drop(columns="group"))
    say(result.verdict)
    say(f"Report: {result.report(out / 'report.html')}")
    return 0 if result.converged else NOT_CONVERGED
