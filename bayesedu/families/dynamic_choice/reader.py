"""The first part of the family: from keys and a panel to checked inputs."""

from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from bayesedu.data.text import label_key, words_in
from bayesedu.errors import suggestion
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Data, Reader, Tables
from bayesedu.solvers.dynamic.program import NONE
from .declaration import Declaration
from .inputs import Inputs, read_inputs
from .keys import DynamicSpec

STAND_IN = "stand_in"  # marks a frame whose choices are yet to be simulated


class DynamicReader(Reader[DynamicSpec]):
    keys = DynamicSpec

    def read(self, spec: DynamicSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, tables["data"])
        model, panel, found = inputs.model, inputs.panel, list[Finding]()
        if (panel.choice != NONE).any():
            designs = (terms.design for terms in inputs.formulas.terms.values() if terms.design)
            found = [*panel.findings, *_findings(inputs), *(f for d in designs for f in d.findings)]
        elif not panel.table.frame.attrs.get(STAND_IN):
            raise panel.table.error(
                f'column "{spec.choice}" holds no choice. Fill it in. To simulate choices, use '
                "bayesedu simulate or DynamicChoice.for_simulation."
            )
        explained, used = [*model.explained, *model.events], {"data": panel.table}
        return Data(inputs, inputs.spec, used, inputs.columns, model.traits, explained, found)

    def with_stand_ins(self, spec: DynamicSpec, tables: Tables) -> tuple[DynamicSpec, Tables]:
        """Without choices, only each person's first states count. One row each stands for a whole life."""
        table, model = tables["data"], Declaration(spec)
        table = table.with_absent(dict.fromkeys(model.explained, np.nan))
        if table.frame[spec.choice].notna().any():
            return spec, {"data": table}
        table.require([spec.person], "the model")
        table = table.with_absent({spec.period: spec.periods[0] if spec.periods else 0})
        table = table.complete([spec.person, spec.period], spec.missing)
        frame, period = table.frame.copy(), table.numbers(spec.period)
        if frame[spec.person].is_unique:
            last = spec.periods[1] if spec.periods else period + (spec.forecast.periods or 1) - 1
            lengths = np.maximum(last - period + 1, 1).astype(int)
            frame = frame.iloc[np.repeat(np.arange(len(frame)), lengths)].reset_index(drop=True)
            frame[spec.period] += frame.groupby(spec.person, observed=True).cumcount()
        first = frame.groupby(spec.person, observed=True)[spec.period].transform("min")
        later = frame[spec.period] > first
        for name in (name for name in [*model.states, *model.events] if name in frame):
            frame[name] = frame[name].mask(later | (name in model.events))
        frame.attrs = frame.attrs | {STAND_IN: True}
        return spec, {"data": replace(table, frame=frame)}


def _findings(inputs: Inputs) -> list[Finding]:
    model, panel, table, found = inputs.model, inputs.panel, inputs.panel.table, []
    for j, option in enumerate(model.options):
        if not (panel.choice == j).any():
            problem = f'nobody chooses "{option}", so the data bound its reward from above only.'
            found.append(
                table.warning(
                    problem,
                    "Check its name or code, or remove it.",
                    gist="one option is never chosen",
                )
            )
        elif j in model.wages and np.isnan(panel.log_wage[panel.choice == j]).all():
            problem = (
                f'no wage of "{option}" is seen, so its wage equation rests on choices and priors.'
            )
            found.append(
                table.warning(
                    problem,
                    "Add the wages, or give it a reward alone.",
                    gist="an option's wage is never seen",
                )
            )
    keys = [label_key(option) for option in model.options]
    for name, value in ((x, v) for x in model.copies for v in sorted(inputs.space.labels_of(x))):
        if (key := label_key(value)) not in keys and get_close_matches(key, keys, cutoff=0.8):
            problem = f'The state "{name}" starts as "{value}", which is no option.'
            found.append(
                Finding(
                    problem,
                    suggestion(value, model.options),
                    gist="a state starts at a value that is no option",
                )
            )
    first, read = [*model.states, model.spec.period], words_in([inputs.spec.shares or ""])
    left = [x for x in first if panel.people.frame[x].nunique() > 1 and x not in read]
    if left and model.spec.types > 1:
        problem = (
            f'People start with different values of "{left[0]}", and the shares of the types do not '
            "depend on it. If the types had a part in those differences, the estimates are biased."
        )
        found.append(
            Finding(
                problem, "Add it to shares.", gist="people's first states may depend on their types"
            )
        )
    return found
