import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.inference import calibration
from bayesedu.modelling.model import model_of
from bayesedu.modelling.parts import Parts
from bayesedu.modelling.registry import family_named
from custom_samplers.ordered_tobit import TunedStep


@pytest.mark.parametrize(
    ("shift", "width", "verdict"),
    [
        (0, 1, "calibrated"),
        (0.5, 1, "too high"),
        (-0.5, 1, "too low"),
        (0, 0.6, "too narrow"),
        (0, 1.8, "too wide"),
    ],
)
def test_the_verdict_names_the_fault(shift, width, verdict):
    rng = np.random.default_rng(1)
    ranks = [
        calibration.ranks(rng.normal(shift, width, (400, 1)), rng.normal(size=1), rng)
        for _ in range(200)
    ]
    assert calibration.assess(pd.DataFrame(ranks))["verdict"].item() == verdict


def test_uniform_ranks_fail_as_seldom_as_stated():
    ranks = (np.random.default_rng(1).integers(200, size=(200, 20_000)) + 0.5) / 200
    table = calibration.assess(pd.DataFrame(ranks))
    assert (table["p_value"] < 0.01).mean() == pytest.approx(0.01, abs=0.003)
    assert table[["coverage_50", "coverage_95"]].mean().tolist() == pytest.approx(
        [0.5, 0.95], abs=0.002
    )


@pytest.mark.parametrize("replications", [10, 40])
def test_so_they_do_with_few_replications_and_the_threshold_of_many_parameters(replications):
    ranks = (np.random.default_rng(1).integers(200, size=(replications, 200_000)) + 0.5) / 200
    failed = (calibration.assess(pd.DataFrame(ranks))["p_value"] < 2.5e-4).sum()
    assert failed == pytest.approx(50, abs=3.5 * 50**0.5)


def tobit(**settings):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=80), "y": rng.normal(0.3, 1, 80).clip(0)})
    return be.OrderedTobit(data, outcome="y ~ x", limits=(0, None), **settings)


def test_the_command_passes_a_right_sampler(command, tmp_path):
    tobit().parts.tables["data"].frame.to_csv(tmp_path / "data.csv")
    (file := tmp_path / "model.toml").write_text(
        'family = "ordered_tobit"\ndata = "data.csv"\noutcome = "y ~ x"\nlimits = [0, inf]'
    )
    arguments = [
        "calibrate",
        file,
        "--out",
        tmp_path,
        "--replications",
        30,
        "--seed",
        1,
        "--cores",
        1,
    ]
    status, output, _ = command(*arguments)
    assert status == 0 and "is calibrated" in output
    table = pd.read_csv(tmp_path / "calibration.csv", index_col="parameter")
    assert {"outcome[x]", "log likelihood"} <= set(table.index) and (
        table["replications"] == 30
    ).all()
    assert "Rank plots" in (tmp_path / "calibration.html").read_text()
    assert command(*arguments)[0] == 2  # It would replace those files.


def test_a_sampler_that_forgets_the_censoring_is_caught(monkeypatch):
    observe = TunedStep.observe
    monkeypatch.setattr(
        TunedStep,
        "observe",
        lambda self, sample: observe(self, sample._replace(limits=(-np.inf, np.inf))),
    )
    result = tobit().calibrate(30, seed=1)
    assert not result.passed and "is not calibrated" in result.verdict
    assert result.summary().at["outcome_sd", "verdict"] != "calibrated"


def test_priors_that_give_no_usable_data_are_explained():
    hopeless = {"outcome": {"distribution": "normal", "mean": {"Intercept": -100, "x": 0}, "sd": 1}}
    with pytest.raises(be.InputError, match="priors give data that cannot be fitted"):
        tobit(priors=hopeless).calibrate(10, seed=1)


def small_example(family, rows, **changes):
    """The family's example, for the people with an id up to `rows`, or for its first rows."""
    kind = family_named(family)
    settings = tomllib.loads(
        Path(be.__file__).with_name("families").joinpath(family, "example.toml").read_text()
    )
    del settings["family"]
    frames = {
        name: f[f["id"] <= rows] if "id" in f else f[:rows]
        for name, f in kind.definition.example().items()
    }
    blank = model_of(kind, Parts(kind.definition, settings | changes, frames.get, to_simulate=True))
    data = blank.simulate(seed=1)
    if isinstance(data, pd.DataFrame):
        return kind(**settings | changes | {"data": data})
    return kind(
        **settings
        | changes
        | {name: (settings | changes)[name] | {"data": frame} for name, frame in data.items()}
    )


def normal(sd, mean=0):
    return {"distribution": "normal", "mean": mean, "sd": sd}


def wishart(df, variance):
    return {"distribution": "inverse_wishart", "df": df, "scale": df * variance}


def gamma(mean):
    return {"distribution": "gamma", "shape": 4, "rate": 4 / mean}


# Li's steps are tuned to his samples. A small one needs narrow priors, and covariates scaled to suit.
FOR_HIS_SAMPLERS = {
    "ordered_tobit": {
        "priors": {
            "schooling": normal(0.2, {"Intercept": 0.3, "default": 0}),
            "outcome": normal(0.1, {"Intercept": 0.3, "default": 0}),
            "returns": normal(0.1),
            "error_cov": wishart(12, 0.3),
            "group_cov": wishart(12, 0.02),
        }
    },
    "bivariate_hazard": {
        "parameters": {
            "schooling": [0],
            "outcome": [0],
            "schooling_baseline": [0.03] * 5,
            "outcome_baseline": [0.2] * 4,
            "frailty_cov": [[0.5, 0], [0, 0.5]],
        },
        "schooling": {
            "data": "school.csv",
            "formula": "dropped ~ I(2 * test)",
            "stop": "months",
            "breaks": [0, 6, 12, 18, 24, 28],
        },
        "policy": [],
        "profiles": {},
        "labels": {},
        "outcome": {
            "data": "jobless.csv",
            "formula": "found_job ~ I(3 * test)",
            "stop": "months",
            "breaks": [0, 1, 3, 6, 18],
        },
        "priors": {
            "schooling": normal(0.1),
            "outcome": normal(0.1),
            "schooling_baseline": gamma(0.06),
            "outcome_baseline": gamma(0.2),
            "frailty_cov": wishart(30, 1),
        },
    },
}


def design(family, sampler):
    if sampler == "paper":
        return small_example(family, 80, **FOR_HIS_SAMPLERS[family])
    return small_example(family, 160)


@pytest.mark.verify
@pytest.mark.timeout(7200)
@pytest.mark.parametrize(
    ("family", "sampler"),
    [*product(FOR_HIS_SAMPLERS, ["gibbs", "paper"]), ("optimal_stopping", "nuts")],
)
def test_calibration(family, sampler):
    result = design(family, sampler).calibrate(200, sampler=sampler)
    print(result)
    assert result.passed, result


@pytest.mark.verify
@pytest.mark.timeout(7200)
@pytest.mark.parametrize("seed", [2, 3])
def test_the_hazard_on_more_seeds(seed):
    result = design("bivariate_hazard", "gibbs").calibrate(200, seed=seed)
    print(result)
    assert result.passed, result
