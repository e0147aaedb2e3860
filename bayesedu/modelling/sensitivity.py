"""The table of what each headline effect rests on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, interval
from bayesedu.errors import InputError, counted, listing
from bayesedu.inference import power_scaling
from bayesedu.inference.power_scaling import FEWEST_DRAWS, Weights, error_of_mean
from bayesedu.report.numbers import number
from bayesedu.report.results import EVERYONE
from bayesedu.report.sensitivity import COLUMNS, WITHIN_THE_DATA
from . import refits, reliance
from .analysis import Analysis
from .contract import Approximate
from .parameters import Parameters
from .reliance import ALL_PRIORS, Effect
from .row_samples import ANCHORS
from .spec import PolicySettings

type Row = dict[str, Any]

POWERS = (0.8, 1.25)
MOST_REFITS = 2  # for one table
LIKELIHOOD = "the likelihood"


def as_table(rows: Sequence[Row]) -> pd.DataFrame:
    filled = [{"varied": "", "caveat": ""} | row for row in rows]
    return pd.DataFrame(filled, columns=list(COLUMNS)).astype(COLUMNS)


class Sensitivity:
    """Of policies whose effects have been computed."""

    def __init__(self, analysis: Analysis, policies: Sequence[PolicySettings]) -> None:
        self.analysis, self.policies = analysis, {policy.name: policy for policy in policies}
        self.effects = [effect for policy in policies for effect in analysis.headline(policy)]

    def table(self, search: str, converged: bool) -> pd.DataFrame:
        """`search` says how the family looks for other modes."""
        parts, rows = self.analysis.parts, []
        failed = dict.fromkeys(k for e in self.effects for k in e.rests_on if self._fails(k))
        possible = [key for key in failed if converged and refits.wider(parts, self._keys(key))]
        for effect in self.effects:
            policy = self.analysis.settled(self.policies[effect.policy])
            beyond = " ".join(parts.policies.beyond_the_data(policy, parts.data))
            own = [
                _fitted(effect),
                *self._priors(effect),
                *(self._refit(effect, k, possible) for k in effect.rests_on if k in failed),
                *self._likelihood(effect),
                self._solver(effect),
                *self._rows(effect),
                *self._modes(effect, search),
                {"check": "held", "reading": _held(parts.parameters)},
                {"check": "extrapolation", "reading": beyond or WITHIN_THE_DATA},
            ]
            rows += [{"policy": effect.policy, "quantity": effect.quantity} | row for row in own]
        return as_table(rows)

    def caveats(self) -> pd.DataFrame:
        """The table's first row for each effect, which costs nothing."""
        return as_table(
            [{"policy": e.policy, "quantity": e.quantity} | _fitted(e) for e in self.effects]
        )

    def _keys(self, key: str) -> list[str]:
        return [k for k in self.analysis.log_priors if k != key] if key == ALL_PRIORS else [key]

    def _weights(self, key: str) -> list[Weights]:
        def compute() -> list[Weights]:
            density = own.log_likelihoods[1] if key == LIKELIHOOD else own.log_priors[key]
            return [power_scaling.weights(density, power) for power in POWERS]

        own = self.analysis
        return own.remember(("weights", key), compute)

    def _fails(self, key: str) -> bool:
        pairs = zip(self._weights(key), POWERS, strict=True)
        return any(weights.power != power for weights, power in pairs)

    def _scaled(self, effect: Effect, key: str, row: Row) -> Iterator[Row]:
        for weights, asked in zip(self._weights(key), POWERS, strict=True):
            own: Row = row | {"varied": key, "power": weights.power, "pareto_k": weights.pareto_k}
            if not weights.reliable:
                yield own | {"reading": f"{row['reading']} The draws cannot be reweighted."}
                continue
            if weights.power != asked:
                own["reading"] += f" Pareto k failed at the power {asked}."
            move, error = power_scaling.moved(effect.draws, weights.values)
            lower, upper = power_scaling.weighted_interval(effect.shown, weights.values)
            own |= {"effect": effect.mean + move, "lower": lower, "upper": upper}
            yield own | {"move": move / effect.sd, "move_error": error / effect.sd}

    def _priors(self, effect: Effect) -> Iterator[Row]:
        if effect.varies and not effect.responses:
            reading = (
                f"The priors were not tested: that takes at least {FEWEST_DRAWS} draws of the effect."
                if len(effect.draws) < FEWEST_DRAWS
                else "The priors were not tested, since their densities could not be computed."
            )
            yield {"check": "prior", "reading": reading}
        for key in sorted(effect.responses, key=lambda k: -reliance.weight(effect.responses[k])):
            response, named = effect.responses[key], reliance.priors_named([key])
            if reliance.rests(response):
                reading = f"It rests on {named}: {reliance.evidence(response).rstrip('.')}."
            elif reliance.might_rest(response):
                reading = f"The draws are too few to tell whether it rests on {named}."
            else:
                reading = f"It does not rest on {named}."
            row = {"check": "prior", "reading": reading, **_slopes(response)}
            yield from self._scaled(effect, key, row)

    def _likelihood(self, effect: Effect) -> Iterator[Row]:
        if not effect.responses or not np.isfinite(self.analysis.log_likelihoods[1]).all():
            return
        places, logs = self.analysis.log_likelihoods
        centring = effect.mean - effect.draws[places].mean()
        effect = replace(
            effect, draws=effect.draws[places] + centring, shown=effect.shown[places] + centring
        )
        response = power_scaling.response(effect.draws, logs)
        if reliance.reaches(reliance.size(response.shift), reliance.MOST_SHIFT):
            reading = f"Doubling the data's weight moves it by {response.shift.value:+.1f} s.d."
        else:
            reading = "No material move with the data's weight stands out from Monte Carlo error."
        row = {"check": "likelihood", "reading": reading, **_slopes(response)}
        yield from self._scaled(effect, LIKELIHOOD, row)

    def _refit(self, effect: Effect, key: str, possible: Sequence[str]) -> Row:
        own, named = self.analysis, reliance.priors_named([key])
        row = {"check": "refit", "varied": key}
        advice = f"Widen {named} and fit again, to see how far it moves."
        if key not in possible[:MOST_REFITS]:
            return row | {"reading": f"No refit was made. {advice}"}

        def attempt() -> refits.Refit | str:
            try:
                return refits.refit(own.parts, own.idata, own.sampling, self._keys(key))
            except (InputError, ValueError, ArithmeticError, RuntimeError) as error:
                return str(error).rstrip(".")

        if isinstance(refit := own.remember(("refit", key), attempt), str):
            return row | {"reading": f"The refit failed: {refit}. {advice}"}
        policy = self.policies[effect.policy]
        try:
            change = own.effect_under(("refit", key), refit.parts, refit.draws, policy)
        except InputError as error:
            return row | {"reading": f"The policy failed in the refit: {error}"}
        draws = change.of(EVERYONE, effect.quantity)
        if not np.isfinite(draws).all():
            return row | {"reading": f"The refit gave no finite effect. {advice}"}
        found = _at(effect, draws, own.with_error(draws, effect.gaps))
        errors = error_of_mean(draws), error_of_mean(effect.draws)
        reading = (
            f"In a short refit with {named} about twice as wide, it is {number(found['effect'])} "
            f"({number(found['lower'])} to {number(found['upper'])})."
            + " That run mixed poorly, so take this as rough."
            * (not refit.mixed)
        )
        found |= {"power": refits.POWER, "move_error": np.hypot(*errors) / effect.sd}
        return row | found | {"reading": reading}

    def _solver(self, effect: Effect) -> Row:
        own = self.analysis
        row: Row = {"check": "solver"}
        if not own.finer:
            return row | {"reading": "No approximate solver or simulated lives enter the effects."}
        forecast_only = type(own.likelihood).moved is Approximate.moved
        reading = (
            "The solver's error, that of any simulated lives included, was measured against "
            f"{counted(len(own.finer), 'finer solver')} and is "
            f"{'inside' if own.widens else 'not inside'} the intervals."
            + " Only the forecast was repeated with them, and not the fit."
            * forecast_only
        )
        if not effect.varies:
            return row | {"reading": reading}
        shifted = effect.draws + effect.gaps.mean()
        row |= _at(effect, shifted, shifted) | {"move": effect.solver_error / effect.sd}
        return row | {"varied": "the solver", "reading": reading}

    def _rows(self, effect: Effect) -> Iterator[Row]:
        _, size, error = self.analysis.row_sample(self.policies[effect.policy])
        if size:
            rows = self.analysis.parts.averaged_rows
            reading = (
                f'"{effect.policy}" was averaged over {size:,} of {rows:,} rows, and '
                f"corrected by all of them at {ANCHORS} draws. That leaves an error of about "
                f"{error:.2f} posterior s.d. or less."
            )
            yield {"check": "rows", "reading": reading}

    def _modes(self, effect: Effect, search: str) -> Iterator[Row]:
        idata = self.analysis.idata
        row: Row = {"check": "mode"}
        if "modes" not in idata.children:
            yield row | {"reading": search}
            return
        found = idata["modes"].sizes.get("mode", 1)
        if effect.modes is None:
            unknown = (
                f"{found} modes were found, but the fit does not say which draws lie in which."
            )
            yield row | {"reading": "One mode was found." if found == 1 else unknown}
            return
        modes, counts = np.unique(idata["modes"]["membership"], return_counts=True)
        if len(modes) == 1:
            one = (
                f"{found} modes were found. All the draws lie in one of them, or in several between "
                "which the chains pass freely."
            )
            yield row | {"reading": "One mode was found." if found == 1 else one}
            return
        for mode, share in zip(modes, counts / counts.sum(), strict=True):
            own = row | {"varied": f"mode {mode}", "share": share}
            reading = f"Mode {mode} holds {share:.0%} of the posterior"
            if mode not in effect.by_mode or not effect.varies:
                yield own | {
                    "reading": f"{reading}{', too little to tell its effect' * effect.varies}."
                }
                continue
            draws = effect.by_mode[mode]
            own |= _at(effect, draws, self.analysis.with_error(draws, effect.gaps))
            own["move_error"] = error_of_mean(draws) / effect.sd
            yield own | {"reading": f"{reading}, and the effect there is {number(draws.mean())}."}


def _fitted(effect: Effect) -> Row:
    """The effect as the policy table has it, and what must be said beside it."""
    caveats = [f"rests on {reliance.priors_named(effect.rests_on)}"] * bool(effect.rests_on)
    if effect.modes_differ:
        means = [draws.mean() for draws in effect.by_mode.values()]
        caveats.append(f"differs between modes, from {number(min(means))} to {number(max(means))}")
    row = {"check": "fit", "effect": effect.mean, **interval(effect.shown)}
    reading = "As fitted." if effect.varies else "It is the same in every draw."
    return row | {"caveat": ", and ".join(caveats), "reading": reading}


def _at(effect: Effect, draws: Floats, shown: Floats) -> Row:
    return {
        "effect": draws.mean(),
        **interval(shown),
        "move": (draws.mean() - effect.mean) / effect.sd,
    }


def _slopes(response: power_scaling.Response) -> Row:
    names = "per_doubling", "per_doubling_error", "share", "share_error"
    return dict(zip(names, (*response.shift, *response.share), strict=True))


def _held(parameters: Parameters) -> str:
    if not (found := parameters.held_by_user):
        return "No parameter was held fixed."
    return f"These were held fixed, so the intervals allow for no doubt about them: {listing(found, 99)}."
