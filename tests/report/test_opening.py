"""The first sentences of a report."""

import re
from dataclasses import replace

import numpy as np
import pytest

import bayesedu as be
from bayesedu.findings import Finding
from bayesedu.modelling.reporting import results_of
from bayesedu.report.blocks import Heading, Picture, Text
from bayesedu.report.content import Content
from bayesedu.report.opening import opening
from tests.modelling.test_storage import WITH_DATA
from tests.report.samples import LABELS, POLICY, fitted, people
from tests.report.test_browser import NEWER, verified_if_slow

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")


def said(results):
    return " ".join(block.text for block in opening(results))


def numbers(text):
    return [float(x) for x in re.findall(r"-?\d+\.\d+", text)]


@pytest.fixture(scope="module")
def results():
    fit = fitted(people(), labels=LABELS)
    fit.policy(POLICY)
    return results_of(fit)


def test_the_size_is_that_of_least_squares(results):
    data = people()
    slope = np.linalg.lstsq(data[["dist", "reg"]].assign(one=1), data["pay"])[0][0]
    effect, lower, upper, before, after = numbers(text := said(results))
    assert text.startswith('In this model, "Nearer" raises the mean Hourly pay by')
    assert (
        effect == pytest.approx(-slope * data["dist"].mean() / 2, abs=0.01)
        and lower < effect < upper
    )
    assert (before, after - before) == pytest.approx((data["pay"].mean(), effect), abs=0.01)


def test_a_fall_is_worded_as_one_and_an_unclear_sign_as_that(results):
    def with_effect(effect, lower, upper):
        return said(
            replace(
                results, effects=results.effects.assign(effect=effect, lower=lower, upper=upper)
            )
        )

    assert "lowers the mean Hourly pay by 2.00 euros (95% interval 1.00 to 3.50)" in with_effect(
        -2.0, -3.5, -1.0
    )
    small = results.effects.assign(baseline=13.0, counterfactual=13.01, baseline_sd=2.0)
    assert ", from a baseline of 13.0." in said(replace(results, effects=small))
    assert "may raise or lower" in with_effect(1.0, -0.1, 2.0)
    assert "leaves the mean Hourly pay as it is" in with_effect(0.0, -1e-16, 1e-16)


def test_an_effect_on_a_log_is_a_percentage():
    fit = fitted(people(), "log(pay) ~ dist", labels=LABELS)
    row = fit.policy(POLICY).iloc[0]
    text = said(results_of(fit))
    assert "raises the typical Hourly pay by about" in text
    exact = 100 * np.expm1(row[["effect", "lower", "upper"]].to_numpy(float))
    assert numbers(text)[:3] == pytest.approx(exact, abs=0.006)


def test_every_doubt_is_named_or_counted(results):
    found = [Finding(f"Problem {k}.", "", gist=f"doubt {k}") for k in range(5)]
    text = said(
        replace(
            results, findings=[*found, Finding("Of a third party.", "")], reservations=["first"]
        )
    )
    assert text.endswith(
        "first; doubt 0; doubt 1; doubt 2; and the report explains 3 further doubts below."
    )
    assert "no check gave a warning" in said(results)
    far = results.sensitivity.replace("under 1%", "30%", regex=True)
    assert said(replace(results, sensitivity=far)).endswith("reaches beyond the range of the data.")
    assert said(replace(results, converged=False)).startswith("Do not rely on these numbers")


def test_without_a_policy_it_gives_an_estimate():
    fit = fitted(people(), labels=LABELS)
    text = said(results_of(fit))
    assert "Distance to college" in text
    assert numbers(text)[0] == pytest.approx(fit.summary().at["outcome[dist]", "mean"], abs=0.001)


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize("path", [*map(verified_if_slow, WITH_DATA + NEWER)])
def test_at_most_five_plain_sentences_and_one_figure(path):
    results = results_of(be.load(path))
    for converged in True, False:
        _, *blocks = Content(replace(results, converged=converged, simulated=True)).blocks()
        first = blocks[: [isinstance(block, Heading) for block in blocks].index(True)]
        text = " ".join(block.text for block in first if isinstance(block, Text))
        assert 2 <= len(re.findall(r"\.(?: |$)", text)) <= 5 and not re.search(
            r"[EP][\[(]|R-hat", text
        )
        assert [type(block) for block in first if not isinstance(block, Text)] == [Picture]


def test_many_dropped_rows_are_a_doubt():
    data = people().assign(dist=lambda d: d["dist"].where(d.index % 4 > 0))
    assert "25% of the rows were dropped" in said(results_of(fitted(data, missing="drop")))


def test_a_warning_names_a_quantity_as_the_tables_do(results):
    found = [Finding('The effect of "Nearer" on E[pay] rests on a prior.', "")]
    texts = [block.text for block in Content(replace(results, findings=found)).trust()]
    assert 'Warning: The effect of "Nearer" on the mean Hourly pay rests on a prior.' in texts


def test_a_forecast_past_the_data_is_a_doubt(results):
    rests = results.sensitivity.copy()
    rests.loc[rests["check"] == "extrapolation", "reading"] = "The data end at age 30."
    assert said(replace(results, sensitivity=rests)).endswith("runs past the end of the data.")
