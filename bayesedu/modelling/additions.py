"""The policies and labels that a folder of results keeps beside its fit, which is never rewritten."""

from pathlib import Path
from typing import Any

import tomli_w

from bayesedu.data.files import read_toml
from bayesedu.data.writing import write_text
from bayesedu.errors import InputError, blaming
from .fit import Fit
from .labelling import merged
from .spec import LabelFile, PolicyFile, PolicySettings

POLICIES, LABELS = "added_policies.toml", "added_labels.toml"


def restore(fit: Fit, folder: Path) -> None:
    if (folder / POLICIES).exists() and isinstance(fit, Fit):
        fit.analysis.policies |= _read_policies(fit, folder / POLICIES)
    if (folder / LABELS).exists():
        labels = read_labels(folder / LABELS)
        with blaming(folder / LABELS):
            fit.relabel(labels)


def add_policies(fit: Fit, folder: Path, file: Path) -> list[str]:
    """Returns the names of those that replace earlier ones."""
    new, known = _read_policies(fit, file), fit.analysis.policies
    replaced = [name for name in new if known.get(name, new[name]) != new[name]]
    kept = _read_policies(fit, folder / POLICIES) if (folder / POLICIES).exists() else {}
    tables = [policy.model_dump(exclude_defaults=True) for policy in (kept | new).values()]
    write_text(folder / POLICIES, tomli_w.dumps({"policy": tables}))
    known |= new
    return replaced


def add_labels(fit: Fit, folder: Path, file: Path) -> None:
    new, kept = (
        read_labels(file),
        read_labels(folder / LABELS) if (folder / LABELS).exists() else {},
    )
    with blaming(file):
        fit.relabel(new)
    both = merged(*(LabelFile.parse({"labels": each}).labels for each in (kept, new)))
    write_text(
        folder / LABELS, tomli_w.dumps(LabelFile(labels=both).model_dump(exclude_defaults=True))
    )


def read_labels(path: Path) -> dict[str, Any]:
    labels = read_toml(path).get("labels")
    if not isinstance(labels, dict):
        raise InputError(
            f'{path.name} has no [labels] table. Add one, with lines such as wage = "Hourly wage".'
        )
    return labels


def _read_policies(fit: Fit, path: Path) -> dict[str, PolicySettings]:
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
            fit.model.parts.checked(policy)
    return {policy.name: policy for policy in policies}
