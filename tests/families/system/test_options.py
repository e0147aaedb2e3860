"""Every design, and the options in pairs, through all that follows a fit."""

import numpy as np
import pytest

import bayesedu as be
from bayesedu.testing import check_fit, in_pairs
from tests.families.system.samples import DESIGNS, MARKS, model, people
from tests.stand_ins import SHORT

pytestmark = MARKS
DATA = people(200).assign(weight=np.arange(200) % 3 + 1)
OPTIONS = {
    "type": ["binary", "ordered", "continuous"],
    "outcome": ["plain", "limits", "interval", "binary"],
    "observed": [False, True],
    "errors": ["normal", "mixture"],
    "group": [None, "intercepts", "slopes"],
    "imputed": [False, True],
    "weights": [None, "weight"],
    "correlated": [True, False],
}
CHOICES = in_pairs(OPTIONS, lambda c: c["outcome"] != "binary" or c["errors"] == "normal")


def follow(own, draw=False):
    inputs = own.parts.likelihood.inputs
    first, covariate = inputs.equations[0], inputs.covariates[0]
    policies = [be.Policy("More", set={covariate: f"{covariate} + 1"}, by="area")]
    policies.append(
        be.Policy("Decree", set={first.column: 1}, by=first.column if first.is_discrete else None)
    )
    methods = {
        "marginal effects": lambda fit: fit.marginal_effects(),
        "likelihood": lambda fit: fit.model.log_likelihood(
            fit.idata["posterior"].isel(chain=0, draw=0)
        ),
        "calibration's data": lambda fit: len(
            own.parts.on(own.parts.simulate(fit.idata["posterior"].isel(chain=0, draw=0), 1)).tables
        ),
    }
    if any(first.column in e.formula.columns for e in inputs.equations):
        methods["treatment"] = lambda fit: fit.treatment_effects()[["effect", "lower", "upper"]]
        methods["least squares"] = lambda fit: fit.least_squares()[["mean", "ols", "ols_se"]]
    if inputs.varying:
        methods["groups"] = lambda fit: fit.group_effects()
    check_fit(own.fit(**SHORT), policies, methods, draw)


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(name, marks=[pytest.mark.verify] * (name not in ("probit", "switching")))
        for name in DESIGNS
    ],
)
def test_every_design(design):
    follow(model(design, DATA, profiles={"Usual": {}}), draw=design == "treatment")


@pytest.mark.verify
@pytest.mark.parametrize("choice", CHOICES)
def test_options_in_pairs(choice):
    cause = {"binary": "d", "ordered": "level", "continuous": "years"}[choice["type"]]
    column, keys = {
        "plain": ("y", {}),
        "limits": ("capped", {"limits": [None, "cap"]}),
        "interval": ("income", {"interval": ["low", "high"]}),
        "binary": ("w", {"type": "binary"}),
    }[choice["outcome"]]
    equations = {
        "first": {"formula": f"{cause} ~ z + x", "type": choice["type"]},
        "last": {"formula": f"{column} ~ {cause} + x", "errors": choice["errors"], **keys},
    }
    if choice["observed"]:
        equations["work"] = {"formula": "works ~ v", "type": "binary"}
        equations["last"]["observed"] = "works == 1"
    if choice["group"]:
        equations["first"]["group"] = equations["last"]["group"] = "school"
        equations["last"]["slopes"] = [cause] * (choice["group"] == "slopes")
    data = [DATA, DATA.assign(x=DATA.x + 0.3 * DATA.v)] if choice["imputed"] else DATA
    follow(
        model(
            equations,
            data,
            weights=choice["weights"],
            correlated=choice["correlated"],
            components=2,
        )
    )
