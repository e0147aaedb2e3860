"""The installed families by name, and models and fits read from files.

A file names a family, and never a module: only what an installed package offers can be imported.
"""

from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path
from typing import Any, cast

from bayesedu.data import studies
from bayesedu.data.files import toml_with_findings
from bayesedu.data.table import Source, Table
from bayesedu.errors import InputError, blaming, listing, suggestion
from bayesedu.findings import Finding, to_json
from bayesedu.inference import storage
from . import additions
from .fit import Fit
from .model import Model, model_of
from .parts import Parts
from .spec import PolicyFile, with_data
from .telling import quietly, tell
from .without_data import KEPT, FitWithoutData

ENTRY_POINTS = "bayesedu.families"


def family_named(name: object) -> type[Model]:
    installed = entry_points(group=ENTRY_POINTS)
    offers = {each.value: each for each in installed if each.name == name}
    if not offers:
        problem = 'The key "family" is missing' if name is None else f'There is no family "{name}"'
        raise InputError(
            f"{problem}. {suggestion(str(name), sorted(installed.names))} For any other, install its "
            f"package{'' if installed else ', and first bayesedu itself, with pip'}."
        )
    if len(offers) > 1:
        raise InputError(
            f'Several packages offer the family "{name}": {listing(offers)}. Uninstall all but one.'
        )
    [(home, offer)] = offers.items()
    try:
        found = offer.load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f'The family "{name}" cannot be loaded from {home}: {error}. Reinstall its package.'
        ) from error
    if not (isinstance(found, type) and issubclass(found, Model) and found.family == name):
        raise InputError(f'{home} is not a Model of the family "{name}". Correct its entry point.')
    return found


def read_model(path: str | PathLike[str]) -> Model:
    """Build the model that a model file describes, ready to be fitted.

    Args:
        path: The model file, such as "model.toml". The paths inside it are taken from its own
            folder.
    """
    model = build_model(Path(path))
    tell(model.parts.findings)
    return model


@quietly()
def build_model(path: Path, *, to_simulate: bool = False) -> Model:
    def locate(source: object) -> Source:
        if not isinstance(source, str):
            raise InputError(f"data = {source!r} is not valid: it should be a path in quotes.")
        return studies.table(source) if source.startswith(studies.PREFIX) else path.parent / source

    settings, findings = toml_with_findings(path)
    with blaming(path):
        kind = family_named(settings.pop("family", None))
        parts = Parts(kind.definition, settings, locate, to_simulate)
        parts.input_findings += findings
    return model_of(kind, parts)


@quietly()
def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `fit.save` or the command `bayesedu fit` wrote.

    Args:
        path: The saved file, or the folder of results that holds `fit.nc`. A folder's fit comes with
            any policies and labels that the commands have added to it.
    """
    if not (path := Path(path)).is_dir():
        return _read_fit(path)
    fit = _read_fit(path / "fit.nc")
    additions.restore(fit, path)
    return fit


def _read_fit(path: Path) -> Fit:
    idata, settings, stored, version = storage.read_fit(path)
    if KEPT in idata.attrs:
        return cast(Fit, FitWithoutData(idata, settings))  # It explains whatever it cannot do.
    with blaming(path):
        kind = family_named(settings.pop("family", None))
    settings = kind.definition.reader.upgraded(settings, version)
    policies = settings.pop("policy", []) if version == 1 else []

    def locate(source: object) -> Table:
        if not isinstance(source, Table):  # A saved fit never reaches outside itself.
            raise InputError(f"{path} is damaged: one of its tables is missing. Fit again.")
        return source

    tables = {key.partition(".")[0]: table for key, table in stored.items()}
    parts = Parts(kind.definition, with_data(settings, tables), locate)
    if version == 1:
        refused = _restore_policies(parts, policies)
        idata.attrs["input_findings"] = to_json([*parts.input_findings, *refused])
    return kind.definition.fit(model_of(kind, parts), idata)


def _restore_policies(parts: Parts, policies: list[dict[str, Any]]) -> list[Finding]:
    """Format 1 may hold a policy whose results were wrong, and which is now refused."""
    kept, refused = [], []
    for policy in PolicyFile.parse({"policy": policies}).policy:
        try:
            parts.checked(policy)
            kept.append(policy)
        except InputError as error:
            problem = f'The saved policy "{policy.name}" is left out, since its results were wrong.'
            refused.append(Finding(problem, str(error), gist="a saved policy had to be left out"))
    parts.spec = parts.spec.model_copy(update={"policy": kept})
    return refused
