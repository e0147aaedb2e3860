"""The families by name, and models and fits read from files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, cast

from bayesedu.data import studies
from bayesedu.data.files import toml_with_findings
from bayesedu.data.table import Source, Table
from bayesedu.errors import InputError, ModelWarning, suggestion
from bayesedu.families.base import Model
from bayesedu.families.bivariate_hazard import BivariateHazard
from bayesedu.families.fit import Fit
from bayesedu.families.household_schooling import HouseholdSchooling
from bayesedu.families.optimal_stopping import OptimalStopping
from bayesedu.families.ordered_tobit import OrderedTobit
from bayesedu.families.sealed import SealedFit
from bayesedu.families.spec import PolicyFile, with_data
from bayesedu.families.time_allocation import TimeAllocation
from bayesedu.families.wage_equilibrium import WageEquilibrium
from bayesedu.findings import Finding, to_json
from bayesedu.inference import storage

_CLASSES: list[type[Model[Any]]] = [
    OrderedTobit,
    BivariateHazard,
    OptimalStopping,
    HouseholdSchooling,
    WageEquilibrium,
    TimeAllocation,
]
FAMILIES = {family.family: family for family in _CLASSES}


def family_named(name: object) -> type[Model[Any]]:
    if not isinstance(name, str) or name not in FAMILIES:
        problem = 'The key "family" is missing' if name is None else f'There is no family "{name}"'
        raise InputError(f"{problem}. {suggestion(str(name), FAMILIES)}")
    return FAMILIES[name]


def read_model(path: str | PathLike[str]) -> Model[Any]:
    """The model that a TOML file describes. Its paths are relative to the file."""
    return build_model(Path(path))


def build_model(path: Path, *, to_simulate: bool = False) -> Model[Any]:
    def read(source: Any) -> Source:
        if not isinstance(source, str):
            raise InputError(f"data = {source!r} is not valid: it should be a path in quotes.")
        if source.startswith(studies.PREFIX):
            return studies.table(source)
        return path.parent / source

    settings, findings = toml_with_findings(path)
    with blaming(path):
        family = family_named(settings.pop("family", None))
        build = family._quietly_for_simulation if to_simulate else family._from_settings
        model = build(settings, read)
    model._also_found(findings)
    return model


def load(path: str | PathLike[str]) -> Fit:
    """A fit that `fit.save` or `bayesedu fit` wrote, from its file or its folder."""
    path = Path(path)
    idata, settings, tables, version = storage.read_fit(path / "fit.nc" if path.is_dir() else path)
    if "sealed" in idata.attrs:
        return cast(Fit, SealedFit(idata, settings))  # It explains whatever it cannot do.
    family = family_named(settings.pop("family", None))
    if version == 1:
        settings = family._from_format_1(settings, tables)

    def stored(source: Any) -> Table:
        if not isinstance(source, Table):  # A saved fit never reaches outside itself.
            raise InputError(f"{path} is damaged: one of its tables is missing. Fit again.")
        return source

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # They are in `fit.notes`.
        if version > 1:
            model = family._from_settings(with_data(settings, tables), stored)
        else:
            model = family._from_settings(with_data(settings | {"policy": []}, tables), stored)
            refused = _restore_policies(model, settings.get("policy", []))
            idata.attrs["input_findings"] = to_json([*model._input_findings, *refused])
    return model._fit_class(model, idata)


def _restore_policies(model: Model[Any], policies: list[dict[str, Any]]) -> list[Finding]:
    """Format 1 may hold a policy whose results were wrong, and which is now refused."""
    kept, refused = [], []
    for policy in PolicyFile.parse({"policy": policies}).policy:
        try:
            model._checked(policy)
            kept.append(policy)
        except InputError as error:
            problem = f'The saved policy "{policy.name}" is left out, since its results were wrong.'
            refused.append(Finding(problem, str(error)))
    model.spec = model.spec.model_copy(update={"policy": kept})
    return refused


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name this file in any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
