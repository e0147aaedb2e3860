"""A folder of results: its fit, which is never rewritten, and what was added after it."""

from pathlib import Path
from typing import Any

import tomli_w

from bayesedu.data.files import read_toml
from bayesedu.data.writing import write_text
from bayesedu.errors import InputError
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.registry import blaming, load
from bayesedu.modelling.spec import PolicyFile, PolicySettings
from .output import say

ADDED, LABELS = "added_policies.toml", "added_labels.toml"


def opened(folder: Path, policy_file: Path | None = None, label_file: Path | None = None) -> Fit:
    """With the policies and labels that the folder keeps, and these new ones, which it then keeps too."""
    result = load(folder / "fit.nc")
    added = _read_policies(result, folder / ADDED) if (folder / ADDED).exists() else {}
    if policy_file is not None:
        new = _read_policies(result, policy_file)
        known = result.analysis.policies | added
        for name in (name for name in new if known.get(name, new[name]) != new[name]):
            say(f'The policy "{name}" replaces the earlier one of that name.')
        added |= new
        tables = [policy.model_dump(exclude_defaults=True) for policy in added.values()]
        write_text(folder / ADDED, tomli_w.dumps({"policy": tables}))
    if added:
        result.analysis.policies |= added
    labels = read_labels(folder / LABELS) if (folder / LABELS).exists() else {}
    labels |= read_labels(label_file) if label_file else {}
    with blaming(label_file or folder / LABELS):
        result.relabel(labels)
    if label_file:
        write_text(folder / LABELS, tomli_w.dumps({"labels": labels}))
    return result


def read_labels(path: Path) -> dict[str, Any]:
    labels = read_toml(path).get("labels")
    if not isinstance(labels, dict):
        raise InputError(
            f'{path.name} has no [labels] table. Add one, with lines such as wage = "Hourly wage".'
        )
    return labels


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
            result.model.parts.checked(policy)
    return {policy.name: policy for policy in policies}
