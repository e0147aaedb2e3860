import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.testing import check_fit, in_pairs
from tests.families.wage_equilibrium.samples import example, some_values, tables
from tests.stand_ins import SHORT, near, scattered, unconcerned, with_real_samplers

pytestmark = pytest.mark.xdist_group("equilibrium")
OPTIONS = {
    "tables": [["cells"], ["cells", "population"], ["cells", "population", "college"]],
    "capital": [False, True],
    "persistent": [False, True],
    "year_effects": [False, True],
    "common_shocks": [False, ["education"]],
    "size": [None, "typical"],
}


@unconcerned
@with_real_samplers(in_pairs(OPTIONS), quick=2)
def test_every_method_after_a_fit(choice, real):
    data = {name: t[t.year < 1996] for name, t in tables().items() if name in choice["tables"]}
    settings = {key: choice[key] for key in ("persistent", "year_effects", "common_shocks")}
    if choice["capital"]:
        data["capital"] = pd.DataFrame(
            {"year": np.arange(1990, 1996), "capital": np.arange(50, 56)}
        )
        settings["nests"] = {"output": ["office", "manual", "capital"]}
    model = example(data, **settings, cells={"size": choice["size"]}, policy=[], parameters={})
    policy = be.Policy("More graduates", graduates=1.1, by="occupation")
    own = {
        "paths": lambda fit: fit.paths().drop(columns="observed"),
        "under a policy": lambda fit: fit.paths("age", policy),
        "elasticities": lambda fit: fit.elasticities(),
        "likelihood": lambda fit: fit.model.log_likelihood(fit.summary()),
    }
    fit = model.fit(**SHORT) if real else scattered(model, near(model, some_values(model)))
    check_fit(fit, [policy], own, draw=False)
