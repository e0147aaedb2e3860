"""The manual's family, installed as its own package and used as a built-in one is."""

import re
import subprocess
import sys
from importlib import invalidate_caches
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesedu as be
from bayesedu import testing
from bayesedu.modelling import registry

PAGE = Path(__file__).parents[1] / "docs" / "new-family.md"
FILES = dict(re.findall(r'^```\w+ title="(.*?)"\n(.*?)^```', PAGE.read_text(), re.S | re.M))
MODEL = """
family = "enrolment_logit"
data = "pupils.csv"
formula = "enrolled ~ distance + girl"
parameters = { slope = [1.0, -0.3, 0.2] }

[[policy]]
name = "Nearer schools"
set = { distance = "distance / 2" }
by = "girl"
"""
pytestmark = pytest.mark.xdist_group("third party")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the package built into a wheel and installed, and a model file beside its data."""
    folder = tmp_path_factory.mktemp("family")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=folder, check=True
    )
    subprocess.run(
        [sys.executable, "-m", "zipfile", "-e", *folder.glob("dist/*.whl"), folder / "site"],
        check=True,
    )
    rng = np.random.default_rng(1)
    pupils = pd.DataFrame({"distance": rng.gamma(2, 2, 1500), "girl": rng.integers(2, size=1500)})
    chosen = 1.2 - 0.3 * pupils.distance + 0.4 * pupils.girl + rng.logistic(size=1500) > 0
    pupils.assign(enrolled=1 * chosen).to_csv(folder / "pupils.csv", index=False)
    (folder / "model.toml").write_text(MODEL)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site")
        yield folder
    invalidate_caches()


def test_it_is_short():
    assert FILES["enrolment_logit.py"].count("\n") < 150


def test_it_fits_as_another_package_does_and_its_fit_opens_again(folder, command):
    assert command("fit", folder / "model.toml", "--out", folder / "out", "--seed", 1)[0] == 0
    (folder / "new.toml").write_text('name = "Next door"\nset = { distance = 0 }')
    assert command("policy", folder / "out", folder / "new.toml")[0] == 0
    assert "Next door" in (folder / "out" / "report.html").read_text()

    fit, pupils = be.load(folder / "out"), pd.read_csv(folder / "pupils.csv")
    peer, summary = smf.logit("enrolled ~ distance + girl", pupils).fit(disp=0), fit.summary()
    assert abs((summary["mean"].values - peer.params) / peer.bse).max() < 0.2
    assert summary["sd"].values == pytest.approx(peer.bse.values, rel=0.1)
    halved = peer.predict(pupils.assign(distance=pupils.distance / 2)) - peer.predict(pupils)
    assert fit.policy()["effect"][0] == pytest.approx(halved.mean(), abs=0.003)
    testing.check_fit(fit, draw=False)


def test_it_passes_the_suite(folder):
    model, pupils = be.read_model(folder / "model.toml"), pd.read_csv(folder / "pupils.csv")
    testing.check_model(model)
    testing.check_graph(model)
    metres = type(model)(pupils.assign(distance=1000 * pupils.distance), formula=model.spec.formula)
    testing.check_units(model, metres)


@pytest.mark.verify
def test_it_can_be_calibrated(folder):
    result = be.read_model(folder / "model.toml").calibrate(10, draws=100, tune=150, seed=1)
    assert result.passed and result.ranks.shape == (10, 4)


@pytest.mark.parametrize(
    "name", ["os", "enrolment_logit:EnrolmentLogit", "bayesedu.families.ordered_tobit", 3]
)
def test_a_model_file_cannot_name_a_module(name):
    with pytest.raises(be.InputError, match=r"There is no family.*install its package"):
        registry.family_named(name)


@pytest.mark.parametrize(
    ("homes", "message"),
    [
        (["absent_module:Family"], "cannot be loaded"),
        (["pathlib:Path"], "is not a Model"),
        (["bayesedu:OrderedTobit"], "is not a Model of the family"),
        (["one:Family", "two:Family"], "Several packages"),
    ],
)
def test_a_faulty_entry_point_is_explained(homes, message, monkeypatch):
    offered = EntryPoints(EntryPoint("theirs", home, registry.ENTRY_POINTS) for home in homes)
    monkeypatch.setattr(registry, "entry_points", lambda group: offered)
    with pytest.raises(be.InputError, match=message):
        registry.family_named("theirs")
