import numpy as np
import pytest

import bayesedu as be
from bayesedu.testing import check_fit, in_pairs
from tests.families.ordered_tobit.samples import students
from tests.stand_ins import SHORT, few_of, unconcerned

OPTIONS = {
    "equations": ["schooling", "outcome", "both"],
    "levels": ["finished", "grade"],
    "limits": [None, (0, 1)],
    "group": [None, "school"],
    "weights": [None, "w"],
    "correlated": [True, False],
    "sampler": ["gibbs", "paper"],
}
CHOICES = in_pairs(OPTIONS, lambda c: c["equations"] != "schooling" or not c["limits"])


@unconcerned
@pytest.mark.parametrize("choice", few_of(CHOICES, range(3)))
def test_every_method_after_a_fit(choice):
    data, level = students(150, 6).assign(w=np.arange(150) % 3 + 1), choice["levels"]
    settings = {key: choice[key] for key in ("limits", "group", "weights", "correlated")}
    policies = [be.Policy("More", set={"x": "x + 1"}, by="area", convention="paper")]
    if choice["equations"] != "outcome":
        settings["schooling"] = f"{level} ~ x + z"
        policies.append(be.Policy("All", set={level: int(data[level].max())}, by=level))
    if choice["equations"] != "schooling":
        settings["outcome"] = "y ~ x + area" if choice["limits"] else "latent ~ x + area"
    own = {
        "marginal effects": lambda fit: fit.marginal_effects(),
        "of a profile": lambda fit: fit.marginal_effects("Poor", "paper"),
        "predictions": lambda fit: fit.predict(),
        "likelihood": lambda fit: fit.model.log_likelihood(fit.summary()),
        "simulation": lambda fit: fit.model.simulate(fit.summary(), seed=1),
    }
    if choice["group"]:
        own["groups"] = lambda fit: fit.group_effects()
        policies.append(be.Policy("Each", set={"x": 0}, by="school"))
    model = be.OrderedTobit(data, **settings, profiles={"Poor": {"x": -1}})
    fit = model.fit(**SHORT, sampler=choice["sampler"])
    check_fit(fit, policies, own, draw=choice is CHOICES[0])
