"""What a release offered is still there. Its saved fits are opened in `modelling/test_storage.py`."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import bayesedu as be
from bayesedu.modelling.registry import family_named
from tests.families.household_schooling import samples as households
from tests.surface import surface

RELEASE = Path(__file__).with_name("fixtures") / "release_0_1"
FILES = sorted(RELEASE.glob("*.toml"))


def breaks(then, now):
    """Why a call that worked then would not work now, or would mean something else."""
    by_position = [[a for a in each if a[1].startswith("POSITIONAL")] for each in (then, now)]
    found = [f"{a} is gone or changed" for a in then if a not in now]
    found += [
        f"{a} is newly needed" for a in now if a not in then and not a[2] and "VAR" not in a[1]
    ]
    return found + ["the order changed"] * (by_position[0] != by_position[1][: len(by_position[0])])


def test_every_released_name_argument_and_flag_is_there():
    then, now = (
        json.loads((RELEASE / "surface.json").read_text()),
        surface(lambda kind: kind.definition.fit),
    )
    assert not then.keys() - now.keys()
    # A corrected result: the old default sampled an approximation, and is still there by its name.
    [method] = (each for each in then["TimeAllocation.__init__"] if each[0] == "method")
    method[2] = "'solution'"
    assert not {name: found for name in then if (found := breaks(then[name], now[name]))}


def test_a_break_would_be_seen():
    a, b = (["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"])
    assert not breaks([a], [a, b])
    assert all(breaks([a, b], now) for now in ([a], [b, a], [a, [*b[:2], "2"]])) and breaks([], [a])


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_the_keys_of_a_released_model_file_are_understood(file):
    settings = tomllib.loads(file.read_text("utf-8"))
    family = family_named(settings.pop("family")).definition
    spec, sources = family.reader.keys.with_sources(settings)
    assert sources and [p.name for p in spec.policy] == [
        p["name"] for p in settings.get("policy", [])
    ]
    for policy in settings.get("policy", []):
        family.policies.levers.parse(policy)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_released_model_file_builds_its_model(file, command, tmp_path, survey_folder):
    if file.stem.startswith("example_"):
        command("init", file.stem.removeprefix("example_"), tmp_path)
    if file.stem == "example_household_schooling":  # Its data had births.
        for name, table in households.tables().items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
    model = be.read_model(Path(shutil.copy(file, tmp_path)))
    assert model.parts.reported.blocks and model.parts.parameters.priors
