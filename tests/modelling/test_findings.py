"""One list of findings reaches every output, and the verdict takes account of it."""

import fcntl
import io
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.command import run
from bayesedu.data.dependence import functions_of
from bayesedu.inference import mixtures
from bayesedu.modelling.doubts import of_checks

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(400, 2)), columns=["x", "y"]).assign(z=RNG.integers(0, 2, 400))
QUICK = {"seed": 1, "chains": 2, "draws": 600}


@pytest.fixture(scope="module")
def clean():
    return be.OrderedTobit(DATA, outcome="y ~ x").fit(**QUICK)


def test_a_warning_reaches_every_output(command, tmp_path):
    DATA.assign(x=DATA.x.mask(DATA.index < 4, 9999)).to_csv(tmp_path / "a.csv")
    (file := tmp_path / "m.toml").write_text(
        'family = "ordered_tobit"\ndata = "a.csv"\noutcome = "y ~ x"'
    )
    seen = ["".join(command("check", file)[1:])]
    status, *printed = command("fit", file, "--out", tmp_path, "--chains", 2, "--seed", 1)
    fit = be.load(tmp_path)
    with pytest.warns(be.ModelWarning):
        sealed = be.load(fit.save(tmp_path / "sealed.nc", include_data=False))
    sealed.export(tmp_path)
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        seen += [
            "".join(printed),
            tree.attrs["findings"],
            *(" ".join(f.notes) for f in (fit, sealed)),
        ]
    seen += [
        (tmp_path / name).read_text() for name in ("notes.txt", "estimates.md", "estimates.tex")
    ]
    seen.append((tmp_path / "report.html").read_text().partition("Policies</h2>")[0])
    assert status == 0 and all("has 9999 in 4 rows" in text for text in seen)


@pytest.mark.parametrize("kind", ["diverging", "failed"])
@pytest.mark.parametrize(("lost", "converged"), [(0, True), (6, True), (13, False)])
def test_lost_draws_decide_the_verdict(clean, command, tmp_path, kind, lost, converged):
    flags = {name: np.zeros((2, 600), bool) for name in ("diverging", "failed")}
    flags[kind][0, :lost] = True
    idata = clean.idata.copy()
    idata["sample_stats"] = xr.Dataset({name: (("chain", "draw"), x) for name, x in flags.items()})
    fit = type(clean)(clean.model, idata)
    assert fit.converged == converged and bool(fit.notes) == bool(lost)
    with pytest.warns(be.ModelWarning):
        fit.save(tmp_path / "fit.nc", include_data=False)
    status, printed, _ = command("export", tmp_path)
    assert status == (0 if converged else 3)
    for text in (printed, (tmp_path / "export/estimates.md").read_text()):
        assert (f"{lost} of 1,200 draws" in text) == bool(lost)


def test_the_surrogates_divergences_count_too(clean):
    idata = clean.idata.copy()
    counts = {"trajectories": ("chain", [600, 600]), "diverged": ("chain", [0, 13])}
    idata["surrogate"] = xr.Dataset(counts, attrs={"log_weight_sd": 2, "exact": 1})
    assert "13 of 1,200 draws" in type(clean)(clean.model, idata).verdict


def test_no_raw_warning_reaches_a_user(clean):
    wild = clean.summary()["mean"].to_dict() | {"outcome[x]": 1e308}
    with warnings.catch_warnings(action="error"):
        assert not np.isfinite(clean.model.log_likelihood(wild)).all()


def test_one_chain_cannot_agree(clean):
    with pytest.warns(be.ConvergenceWarning, match="One chain has no other"):
        assert not clean.model.fit(seed=1, chains=1).converged
    alone = xr.Dataset(attrs={"r_hat_before": np.nan, "r_hat_after": np.nan})
    assert "agree" not in mixtures.diagnosis(alone)


@pytest.mark.parametrize("draws", [20, 200])
def test_a_right_model_seldom_fails_its_checks(draws):
    samples = np.random.default_rng(0).normal(size=(100, draws + 1, 15))
    assert sum(bool(of_checks(pd.Series(x[0]), pd.DataFrame(x[1:]))) for x in samples) <= 6


def test_narrow_misses_count_as_they_do_in_the_table():
    replicated = pd.DataFrame(np.random.default_rng(0).uniform(size=(200, 15)))
    observed = (replicated.quantile(0.975) + 1e-4).where(np.arange(15) < 5, 0.5)
    assert "5 of 15" in of_checks(observed, replicated)[0].line


def test_failed_checks_stand_beside_the_answer(tmp_path):
    policy = [{"name": "More", "set": {"x": "x + 1"}}]
    with pytest.warns(be.ModelWarning, match="fails to reproduce.*skewness"):
        fit = be.OrderedTobit(DATA.assign(y=np.exp(DATA.y)), outcome="y ~ x", policy=policy).fit(
            **QUICK
        )
    page = fit.report(tmp_path / "report.html").read_text()
    assert page.index("In this model") < page.index("fails to reproduce") < page.index("<img")


@pytest.mark.parametrize(
    ("made", "partner"),
    [
        (lambda d: d.x**2, None),
        (lambda d: np.exp(d.x).round(3), None),
        (lambda d: d.x > 0.5, None),
        (lambda d: d.x * d.z, "z"),
        (lambda d: d.x * d.y, "y"),
        (lambda d: (d.x > 0) * d.z, "z"),
        (lambda d: d.x * (d.index % 3 == 0), None),
    ],
)
def test_a_column_made_from_another_is_found(made, partner):
    frame = DATA.assign(made=made, near=DATA.x + 0.1 * RNG.normal(size=400))
    assert functions_of(frame, "x", ["made", "near", "y", "z"], ["y", "z"]) == {"made": partner}


def test_a_policy_that_leaves_a_square_behind_and_both_remedies(recwarn):
    data, more = DATA.assign(square=DATA.x**2), {"x": "x + 1"}
    for terms, moved in [("x + square", more | {"square": "(x + 1)**2"}), ("x + I(x**2)", more)]:
        be.OrderedTobit(data, outcome=f"y ~ {terms}", policy=[{"name": "P", "set": moved}])
    assert not recwarn
    with pytest.warns(be.ModelWarning, match='leaves "square" as it is'):
        be.OrderedTobit(data, outcome="y ~ x + square", policy=[{"name": "P", "set": more}])


def test_groups_that_tell_of_the_outcome_draw_a_warning():
    data = DATA.assign(y=(DATA.x + DATA.y).clip(0), paid=DATA.x + DATA.y > 0, high=DATA.x > 0)

    def findings(by):
        policy = [{"name": "P", "by": by}]
        return be.OrderedTobit(
            data, outcome="y ~ x", limits=(0, None), policy=policy
        ).parts.findings

    assert not findings("z") and not findings("high")
    with pytest.warns(be.ModelWarning, match='"paid", which says much about "y"'):
        findings("paid")


def test_a_terminal_that_is_not_utf8(tmp_path, monkeypatch):
    DATA.assign(town=["Łódź", "北京"] * 200).to_csv(tmp_path / "a.csv")
    (file := tmp_path / "m.toml").write_text(
        'family = "ordered_tobit"\ndata = "a.csv"\noutcome = "y ~ town"'
    )
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run(["check", str(file)]) == 0
    assert b"ready to fit" in screen.buffer.getvalue()


def test_a_locked_fit_is_not_called_damaged(clean, tmp_path):
    with clean.save(tmp_path / "fit.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(be.InputError, match="is locked"):
            be.load(tmp_path)
