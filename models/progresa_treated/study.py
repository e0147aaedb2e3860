"""The PROGRESA study's model, fitted to the treated villages as well as the controls."""

import numpy as np

from bayesedu.extending import Exhibit, Fit, estimate, study_module

PROGRESA = study_module("progresa")
tables = PROGRESA.tables

ABOUT = """\
The data and the terms are those of the study `progresa`, which says how its households are rebuilt and what
it borrows from Todd and Wolpin (2003). Here the treated villages enter the likelihood too, and with them
the grant that they were offered in 1998, as in Attanasio, Meghir and Santiago (2012). Families do not
foresee the grant in 1997, and then take it to be permanent. The terms were chosen after the experiment's
result was known.

The grant now shows the response to money, so the size of the taste shocks comes mostly from the data. It is
about 1.4, far beyond the sizes that the control villages' posterior reaches. At that size the fit has
almost no child work. The file does not record work, and Todd and Wolpin observed 8.4% of teenagers at work,
so this is a miss. It leaves the model unfit for any policy on child labour.

All of the wage equation is held at Todd and Wolpin's estimates. With their standard errors as priors, as in
`progresa`, the chains of a trial run split between two regions and did not converge. The intervals here
therefore allow for no doubt about wages. Nor do they allow for shocks that a village shares, as the
experiment's intervals do, or for any difference between treated and control villages before the programme.
The model leaves out the programme's cap on a family's grants, and its payment for food.

The solver is coarser than in `progresa`, to save time. That moves some utilities, as the warning below
says, but it moves the effect on enrolment by only a small part of a posterior s.d. A few predictive checks
lie outside their intervals. One is the enrolment of teenagers who were offered the grant, which the model
puts two points too low.
"""


def _effects(fit: Fit) -> dict[str, np.ndarray]:
    """Draws of the enrolment that the treated villages would lose without the grant."""
    both = fit.policy_draws(fit.model.spec.policy[0]).sel(group=PROGRESA.TREATED)
    loss = both["baseline"] - both["counterfactual"]
    return {
        who: loss.sel(quantity=f"P(a {who} aged 12-15 attends this year)").to_numpy()
        for who in PROGRESA.WHO
    }


def opening(fit: Fit) -> list[Exhibit]:
    table, panels = PROGRESA.beside_the_experiment(_effects(fit), "model")
    fitted, across, differences = table[:3].itertuples(index=False)
    text = (
        "Fitted to treated and control villages together, the model has PROGRESA raise enrolment at ages "
        f"12 to 15 in the treated villages by {estimate(*fitted)}. The experiment gave "
        f"{estimate(*across)} across villages, and {estimate(*differences)} as a difference in "
        "differences. The model has seen the experiment, so this is no test of a forecast."
    )
    title = "The fitted effect beside the experiment"
    return [Exhibit("policies", "answer", title, text, panels=panels)]


def reservations(fit: Fit) -> list[str]:
    return [
        "the headline includes the control villages, which have no grant to lose, and the treated "
        f"ones lose {100 * _effects(fit)['child'].mean():.1f} percentage points",
        "the model has seen the experiment, so this is no forecast",
    ]
