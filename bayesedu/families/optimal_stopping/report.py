"""This family's part of the report."""

from bayesedu.errors import counted
from bayesedu.families.exhibits import Exhibit, Panel, Series, estimate, number
from bayesedu.families.optimal_stopping.fit import StoppingFit
from bayesedu.inference import mixtures

GLOSSARY = {
    "returns": "The log-wage gain from completing a grade; in a segment, from each of its grades",
    "experience": "Log-wage growth with experience",
    "wage_sd": "Standard deviation of the wage shock",
    "taste": "Effects on the utility of a year in school, in log-wage units",
    "grade_taste": "The utility of attending a grade, relative to the first",
    "taste_sd": "Standard deviation of the taste shock",
    "discount": "The yearly discount factor",
    "type_ability": "Each type's log wage at the lowest grade and no experience",
    "type_taste": "Each type's utility of a year in school, with covariates at 0",
    "type_share": "Each type's share of people; if shares have covariates, at their means",
    "share_effect": "Effects on each type's log odds, which add up to zero over types",
}
CONVENTIONS = {
    "integrated": "The students' problem is solved again for each draw. Wages leave out the shock, "
    "and the price of each grade does not respond to its supply."
}


def main_estimates(fit: StoppingFit) -> list[str]:
    bias = fit.ability_bias()
    sentences = [
        f"Least squares puts the return to a grade at {number(bias['mean'].iloc[0])}. The model "
        f"attributes {estimate(*bias.loc['return caused'])} to schooling, and "
        f"{estimate(*bias.loc['ability bias'])} to who stays on: the ability bias."
    ]
    if fit.model.spec.types > 1:
        correlation = estimate(*bias.loc["correlation of ability and schooling"])
        sentences.append(f"The correlation of market ability with schooling is {correlation}.")
    sd = fit.summary().loc["taste_sd"]
    sentences.append(
        "Responses to money shrink as the taste shock grows. Its s.d. is "
        f"{estimate(sd['mean'], sd['lower'], sd['upper'])}; see below how much of that is prior."
    )
    return sentences


def exhibits(fit: StoppingFit) -> list[Exhibit]:
    returns, shares, modes = fit.local_returns(), fit.schooling_distribution(), fit.idata["modes"]
    grades, fitted = list(returns.index), [str(grade) for grade in shares.index]
    by_grade = [
        Series(
            grades, returns["mean"], returns["lower"], returns["upper"], "Model, with 95% interval"
        ),
        Series(grades, returns["ols"], label="Least squares", style="observed"),
    ]
    distribution = [
        Series(
            fitted, shares["mean"], shares["lower"], shares["upper"], "Model, with 95% interval"
        ),
        Series(fitted, shares["observed"], label="Observed", style="observed"),
    ]
    search = (
        f"A search from {modes.attrs['searches']} starts found {counted(modes.sizes['mode'], 'mode')} "
        "worth listing. Chains start at those with at least a hundredth of the best one's mass, "
        "which is Laplace's approximation."
    )
    if fit.model.spec.types > 1:
        search += f" {mixtures.diagnosis(modes.to_dataset())}"
    return [
        Exhibit(
            "estimates",
            "returns",
            "The return to each grade",
            "Beside pooled least squares of log wages on the same grades and experience.",
            returns.reset_index().rename(columns={"ols": "least squares"}),
            [Panel("Return to one grade, by grade", by_grade, "log-wage gain", zero_line=True)],
        ),
        Exhibit(
            "estimates",
            "bias",
            "Ability bias",
            "The return caused is the least-squares slope that the estimated returns alone would give.",
            fit.ability_bias().reset_index(),
        ),
        Exhibit("estimates", "modes", "Modes", search, fit.modes().reset_index()),
        Exhibit(
            "fit",
            "schooling",
            "The distribution of schooling",
            "The observed shares allow for those still enrolled, by Kaplan-Meier.",
            panels=[Panel("Final grade", distribution, "share")],
        ),
    ]
