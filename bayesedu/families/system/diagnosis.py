"""What a fit shows to be doubtful: weak instruments, errors that are not normal, and other modes."""

import numpy as np
import pandas as pd

from bayesedu.errors import listing
from bayesedu.findings import Finding
from bayesedu.late import stats
from bayesedu.modelling import doubts
from bayesedu.report.numbers import number
from .equations import Equation
from .inputs import Inputs
from .results import SystemFit, least_squares
from .simulation import SHAPES, shape_statistic
from .treatment import treatments

WEAK = 10  # a first stage's F (Staiger and Stock, 1997)
LEAST_MISS = dict(zip(SHAPES, (0.15, 0.5), strict=True))  # that is worth telling of
LEAST_SHARE = 0.02  # of the draws, for a mode to count


def findings(fit: SystemFit) -> list[Finding]:
    inputs, summary = fit.analysis.likelihood.inputs, fit.summary()
    found = [*_shapes(fit), *_weak_instruments(fit), *_other_modes(fit)]
    for name, (first, second) in links(inputs).items():
        selects = first.column not in second.formula.columns
        what = (
            f"the correction of {second.name} for selection"
            if selects
            else f"the effect of {first.column} on {second.column}"
        )
        found += doubts.of_endogeneity(summary, name, "corr", what, first.column)
    return found


def links(inputs: Inputs) -> dict[str, tuple[Equation, Equation]]:
    """Each pair of which the second reads the first, by the name of their correlation."""
    both = (
        (j, k)
        for k, e in enumerate(inputs.equations)
        for c in e.reads
        for j in inputs.explaining(c)
    )
    equations = inputs.equations
    return {
        f"corr[{equations[min(j, k)].name}, {equations[max(j, k)].name}]": (
            equations[j],
            equations[k],
        )
        for j, k in both
    }


def modes(fit: SystemFit) -> pd.DataFrame | None:
    """If there are several."""
    if (
        "modes" not in fit.analysis.idata.children
        or (record := fit.analysis.idata["modes"]).sizes["mode"] < 2
    ):
        return None
    numbers, heights = record["mode"].to_numpy(), record["log_density"].to_numpy()
    shares = [float((record["membership"] == k).mean()) for k in numbers]
    corr = pd.DataFrame(
        record["corr"].to_numpy(), columns=[f"corr[{x}]" for x in record["pair"].to_numpy()]
    )
    corr = corr[[name for name in corr if name in fit.summary().index]]
    return pd.DataFrame(
        {"mode": numbers, "log density": heights - heights.max(), "share of draws": shares}
    ).join(corr)


def _shapes(fit: SystemFit) -> list[Finding]:
    try:
        observed, replicated = fit.analysis.statistics
    except (ValueError, ArithmeticError):
        return []  # The checks' own finding says why.
    found = []
    for e in fit.analysis.likelihood.inputs.equations:
        least = pd.Series(
            {
                n: x
                for shape, x in LEAST_MISS.items()
                for n in observed.index
                if n.startswith(shape_statistic(shape, e))
            },
            dtype=float,
        )
        own, seen = replicated[least.index], observed[least.index]
        gap, tail = (seen - own.mean()).abs(), doubts.FALSE_ALARMS / 2 / max(len(least), 1)
        far = (gap > stats.norm.isf(tail) * own.std()) & ~seen.between(
            own.quantile(tail), own.quantile(1 - tail)
        )
        if not (missed := least.index[far & (gap > least)]).size:
            continue
        sizes = listing(
            (
                f"the {n.partition(': ')[2]} is {number(seen[n])}, for {number(own[n].mean())} in the model"
                for n in missed
            ),
            2,
        )
        mixture = e.keys.errors == "mixture"
        found.append(
            Finding(
                f"{'The mixture fits' if mixture else 'Normal errors fit'} the equation "
                f'"{e.name}" badly: {sizes}.'
                + " Such a misfit can pass for a correlation of the errors, and bias every effect."
                * bool(links(fit.analysis.likelihood.inputs)),
                "Raise components, or model the outcome's log."
                if mixture
                else 'Give that equation errors = "mixture", or model the outcome\'s log if you have not.',
                gist="the assumed errors fit the data badly",
            )
        )
    return found


def _weak_instruments(fit: SystemFit) -> list[Finding]:
    inputs = fit.analysis.likelihood.inputs
    if not inputs.spec.correlated or not treatments(inputs):
        return []
    table = least_squares(fit.analysis)
    weak = table[table["first_stage_f"] < WEAK]
    sizes = (f"{row.first_stage_f:.1f} for {row.parameter}" for row in weak.itertuples())
    problem = (
        f"The instruments are weak: the first-stage F is {listing(sizes, 4)}, "
        f"where {WEAK} is the usual least. The estimate then leans on the prior and on the "
        "shape of the errors, and its tails are heavy."
    )
    return [
        Finding(
            problem,
            "Report the interval, and not the s.d.; or find a stronger instrument.",
            gist="the instruments are weak",
        )
    ] * bool(len(weak))


def _other_modes(fit: SystemFit) -> list[Finding]:
    if (table := modes(fit)) is None:
        return []
    name = table.filter(like="corr[").apply(np.ptp).idxmax()
    held, others = (
        table[(table["share of draws"] >= LEAST_SHARE) == counts] for counts in (True, False)
    )
    if len(held) > 1:
        where = listing(
            f"{share:.0%} of the draws lie near {x:.2f}"
            for share, x in zip(held["share of draws"], held[name], strict=True)
        )
        problem = (
            f"The posterior has {len(held)} modes. For {name}, {where}. A mean over them may "
            "describe neither."
        )
        return [
            Finding(
                problem,
                "Read each mode's effects in fit.sensitivity() or sensitivity.csv.",
                gist="the posterior has modes that disagree",
            )
        ]
    other = others.iloc[0]
    gap = other["log density"] - held["log density"].iloc[0]
    problem = (
        f"The likelihood has another mode, where {name} is {other[name]:.2f} and the log posterior is "
        f"{abs(gap):.1f} {'higher' if gap > 0 else 'lower'}. It holds under {LEAST_SHARE:.0%} of the draws."
    )
    return [
        Finding(
            problem, "A maximum likelihood program may stop there, and give other numbers.", "note"
        )
    ]
