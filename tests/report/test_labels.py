"""Labels and units: where they come from, and that they appear everywhere."""

import pickle
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayesedu as be
from bayesedu.report.labels import Label, Labels
from tests.report.samples import LABELS, POLICY, fitted, people, visible

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
WORDS = Labels(
    {"inc": Label.of("Income (euros)"), "reg": Label("Region", "", "Region", {"2": "South"})}
)


@pytest.mark.parametrize(
    ("text", "words", "unit"),
    [
        ("Hourly wage (1990 dollars)", "Hourly wage", "1990 dollars"),
        ("Distance, in km", "Distance", "km"),
        ("Pay [dollars per hour]", "Pay", "dollars per hour"),
        ("Female (1=yes)", "Female (1=yes)", ""),
        ("Wage (1976)", "Wage (1976)", ""),
        ("Lives in the South", "Lives in the South", ""),
    ],
)
def test_a_unit_is_read_from_the_end_of_a_label(text, words, unit):
    label = Label.of(text)
    assert (label.text, label.unit, label.written) == (words, unit, text)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pay[inc]", "Income (euros)"),
        ("pay[income]", "income"),
        ("shock_sd[inc]", "Income"),
        ("pay[C(reg)[T.2]]", "Region: South"),
        ("pay[reg[T.a, b: c]:log(inc)]", "Region: a, b: c \N{MULTIPLICATION SIGN} log Income"),
        ("pay[I(inc ** 2)]", "Income, squared"),
        ("pay[poly(inc, 2)[1]]", "Income, polynomial term 1"),
        ("reward[home, I(reg == 'inc')]", "home, Region == 'inc'"),
    ],
)
def test_terms_are_put_into_words(name, words):
    assert WORDS.entry(name) == words


def test_parameters_with_one_label_stay_apart():
    same = Labels({"a": Label.of("Pay"), "b": Label.of("Pay")})
    assert same.places(["y[a]", "y[b]"]) == [("y", "Pay (y[a])"), ("y", "Pay (y[b])")]


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_a_files_labels_reach_every_output_and_outlast_saving(suffix, tmp_path):
    path, values = tmp_path / f"people{suffix}", {"reg": {1: "North", 2: "South"}}
    if suffix == ".dta":
        people().to_stata(path, write_index=False, variable_labels=LABELS, value_labels=values)
    else:
        pyreadstat.write_sav(people(), path, column_labels=LABELS, variable_value_labels=values)
    fit = fitted(path)
    fit.policy(POLICY)
    saved = be.load(fit.save(tmp_path / "fit.nc"))
    page = visible(saved.report(tmp_path / "report.html").read_text())
    assert re.search(r"raises the mean Hourly pay by [\d.]+ euros \(95% interval", page)
    assert saved.plot().axes[0].get_xlabel() == "effect, in euros"
    with pytest.warns(be.ModelWarning, match="without its data"):
        sealed = be.load(fit.save(tmp_path / "sealed.nc", include_data=False))
    sealed.export(tmp_path)
    texts = [(tmp_path / name).read_text() for name in ("estimates.tex", "estimates.md")]
    for text in [page, *texts, repr(be.table([saved, sealed])), saved._repr_html_()]:
        assert "Distance to college (km)" in text and "Region: South" in text
    assert "Mean Hourly pay (euros)" in (tmp_path / "policies.tex").read_text()
    assert "outcome[dist]" in saved.summary().index and saved.policy()["quantity"][0] == "E[pay]"


def test_stated_labels_come_first_and_can_be_changed_after_the_fit(tmp_path, command):
    people().to_stata(path := tmp_path / "a.dta", write_index=False, variable_labels=LABELS)
    fit = fitted(path, labels={"dist": "How far", "reg": {"values": {2: "Far south"}}})
    assert all(x in repr(be.table(fit)) for x in ("How far (km)", "Region: Far south"))
    fit.relabel({"dist": {"label": "Way", "unit": "miles"}, "outcome": "Pay equation"})
    for copy in pickle.loads(pickle.dumps(fit)), be.load(fit.save(tmp_path / "fit.nc")):
        assert all(x in repr(be.table(copy)) for x in ("Way (miles)", "Far south", "Pay equation"))
    (new := tmp_path / "new.toml").write_text('[labels]\ndist = "Trip"')
    command("report", tmp_path, "--labels", new)
    assert (
        "Trip" in (tmp_path / "report.html").read_text() and "Trip" in command("table", tmp_path)[1]
    )
    joined = repr(be.table([fitted(people()), tmp_path], keep="dist"))
    assert re.search(r"^Trip \(miles\) +-0\.\d+ +-0\.\d+$", joined, re.M)
    new.write_text('[labels]\ndits = "Trip"')
    status, _, error = command("report", tmp_path, "--labels", new)
    assert status == 2 and "new.toml" in error and 'Did you mean "dist"' in error


def test_labels_leave_the_draws_and_a_checkpoints_identity_alone():
    first, second = fitted(people()), fitted(people(), labels=LABELS)
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    assert first.idata.attrs["identity"] == second.idata.attrs["identity"]


@pytest.mark.parametrize(
    ("labels", "message"),
    [({"dits": "x"}, 'Did you mean "dist"'), ({"dist": {"units": "km"}}, 'Did you mean "unit"')],
)
def test_a_mistake_among_the_labels_is_named(labels, message):
    with pytest.raises(be.InputError, match=message):
        be.OrderedTobit(people(), outcome="pay ~ dist", labels=labels)


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_a_group_is_no_excluded_instrument():
    data = people().assign(area=np.arange(200) % 5, level=lambda d: np.arange(200) % 3)
    keys = {"schooling": "level ~ dist + C(area)", "outcome": "pay ~ dist", "group": "area"}
    model = be.OrderedTobit(data, **keys, levels=[0, 1, 2])
    assert "excluded from the outcome: nothing" in repr(model) and "No variable" in repr(model)
    equations = {
        "study": {"formula": "level ~ dist + C(area)"},
        "earn": {"formula": "pay ~ level + dist", "group": "area"},
    }
    assert "moving level: nothing" in repr(be.EquationSystem(data, equations=equations))


def test_the_levels_of_schooling_have_their_labels():
    data = people().assign(level=np.arange(200) % 3)
    values = {0: "none", 1: "school", 2: "college"}
    keys = {"schooling": "level ~ noise", "outcome": "pay ~ dist", "levels": [0, 1, 2]}
    model = be.OrderedTobit(data, **keys, labels={"level": {"label": "Degree", "values": values}})
    labels = model.parts.labels(model.spec.labels)
    assert labels.entry("returns[1]") == "Degree: school"
    assert labels.measure("P(level = 2)").title == "Probability that Degree is college"
