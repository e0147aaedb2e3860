import numpy as np
import pytest

import bayesedu as be
from bayesedu.testing import check_fit, in_pairs
from tests.families.bivariate_hazard.samples import model, tables
from tests.stand_ins import SHORT, few_of, unconcerned

OPTIONS = {
    "tables": ["outcome", "schooling", "both"],
    "frailty": [False, True],
    "correlated": [True, False],
    "grouped": [False, True],
    "breaks": ["default", "given"],
    "weights": [None, "w"],
    "late": [False, True],
    "sampler": ["gibbs", "paper"],
}
CHOICES = in_pairs(OPTIONS)


@unconcerned
@pytest.mark.parametrize("choice", few_of(CHOICES, range(3)))
def test_every_method_after_a_fit(choice):
    school, jobs = (t.assign(w=1 + t.id % 2, half=t.id % 2) for t in tables(80))
    if choice["grouped"]:
        school["to"] = np.ceil(school.to)
        jobs[["months", "months_in_school"]] = np.ceil(jobs[["months", "months_in_school"]])
    school["entry"], jobs["entry"] = (
        t.half * (t[c] > 2) for t, c in [(school, "to"), (jobs, "months")]
    )
    keys = {"start": "entry"} if choice["late"] else {}
    keys |= {"breaks": None} if choice["breaks"] == "default" else {}
    sections = {
        role: keys if choice["tables"] in (role, "both") else None
        for role in ("schooling", "outcome")
    }
    settings = {key: choice[key] for key in ("frailty", "correlated", "weights")}
    fit = model((school, jobs), **sections, **settings, profiles={"Keen": {"x": 1}}).fit(
        **SHORT, sampler=choice["sampler"]
    )
    assert all(
        bool(h.periods) == choice["grouped"] for h in fit.model.parts.data.inputs.hazards.values()
    )
    own = {
        "ratios": lambda fit: fit.hazard_ratios(),
        "curves": lambda fit: fit.curves(),
        "durations": lambda fit: fit.expected_durations("Keen", "paper"),
        "likelihood": lambda fit: fit.model.log_likelihood(fit.summary()),
        "simulation": lambda fit: fit.model.simulate(fit.summary(), seed=1),
    }
    policies = [be.Policy("More", set={"x": "x + 1"}, by="half")]
    check_fit(fit, policies, own, draw=False)
