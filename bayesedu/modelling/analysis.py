"""What a fit computes from its draws and its model's parts, each thing once."""

import json
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.findings import Finding, from_json, to_json
from bayesedu.inference import power_scaling
from bayesedu.inference.remote import in_order
from bayesedu.inference.samplers import evenly_spaced
from bayesedu.progress import in_threads
from bayesedu.report.results import EVERYONE
from . import doubts, jobs, solver_error
from .blocks import Draws
from .contract import Approximate, Likelihood
from .parts import Parts
from .reliance import ALL_PRIORS, Effect
from .scenarios import Outcomes
from .spec import PolicyCore, PolicySettings, Sampling
from .telling import quietly, tell
from .vector import FREE, ParameterVector

MOST_JOBS, LEAST_IN_A_JOB = 25, 8  # for the draws of one policy
FOUND = "effect_findings"  # the attribute of a saved fit that holds them, by policy
POSTERIOR_DRAWS = 4000  # from which a finer solver's posterior is reckoned


class Analysis[L: Likelihood]:
    """The working part of a fit. `policies` has all that it knows, by name."""

    def __init__(self, parts: Parts[L], source: xr.DataTree | Draws) -> None:
        self.parts, self.likelihood, self.source = parts, parts.likelihood, source
        self.policies = {policy.name: policy for policy in parts.spec.policy}
        self._memory: dict[Hashable, Any] = {}
        self._totals: dict[int, float] = {}  # the log likelihood, by position among LOO's draws
        self.recalled = "{}" if isinstance(source, Draws) else source.attrs.get(FOUND, "{}")

    @property
    def idata(self) -> xr.DataTree:
        if isinstance(self.source, Draws):
            raise InputError(
                "These results are at given values, and this needs a posterior. Use fit in place of at."
            )
        return self.source

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling.model_validate_json(self.idata.attrs["sampling"])

    def draws(self, most: int | None = None) -> Draws:
        """Evenly spaced ones; by default, those that policies use."""
        if isinstance(self.source, Draws):
            return self.source
        most = most or self.likelihood.budget.policies
        return self.parts.parameters.drawn(self.source["posterior"].to_dataset(), most)

    @cached_property
    def finer(self) -> list[Parts[L]]:
        """The model under each finer solver, if its own is approximate."""
        if not isinstance(self.likelihood, Approximate):
            return []
        return [self.parts.with_keys(keys) for keys in self.likelihood.finer()]

    def remember[T](self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def settled(self, policy: PolicySettings) -> PolicyCore:
        """In the family's terms, with any lever chosen that it leaves to the posterior."""
        if not isinstance(policy, PolicySettings):
            raise InputError("fit.policy takes Policy objects: Policy(name, set={...}).")
        written = policy.model_dump_json()
        change = self.remember(("checked", written), lambda: self.parts.checked(policy))
        key = ("settled", change.model_dump_json(exclude={"name", "by"}))
        found = self.remember(key, lambda: self.parts.policies.settled(change, self.draws()))
        return found.model_copy(update={"name": policy.name, "by": policy.by})

    def scenarios(
        self, policy: PolicySettings, executor: Executor | None
    ) -> tuple[Outcomes, Outcomes]:
        """With the policy, and without it, under the fit's own solver."""
        change, unchanged = self._both(policy)
        return self._outcomes(change, executor), self._outcomes(unchanged, executor)

    def shown(self, policy: PolicySettings, executor: Executor | None) -> tuple[Outcomes, Outcomes]:
        """`scenarios`, with the solver's error in the first."""
        after, before = self.scenarios(policy, executor)
        if not (self.widens and self.finer):
            return after, before
        added = self.remember(
            ("widening", policy.model_dump_json(exclude={"name"})),
            lambda: solver_error.widening(after.values - before.values, self._gaps(policy).values),
        )
        return after._replace(values=after.values + added), before

    @property
    def widens(self) -> bool:
        """Whether intervals take in the solver's error. A fit of format 1 keeps its old tables."""
        old = any(table.format_version == 1 for table in self.parts.tables.values())
        return not (old or isinstance(self.source, Draws))

    def with_error(self, draws: Floats, gaps: Floats) -> Floats:
        """Other draws of one effect, widened as its own are."""
        return draws + solver_error.widening(draws, gaps) if self.widens and len(gaps) else draws

    def effect_under(
        self, key: Hashable, parts: Parts, draws: Draws, policy: PolicySettings
    ) -> Outcomes:
        """A policy's effects in another version of the model, which `key` names."""
        after, before = (
            self.remember(
                (key, each.model_dump_json(exclude={"name"})),
                partial(parts.policies.outcomes, draws, each),
            )
            for each in self._both(policy)
        )
        return after._replace(values=after.values - before.values)

    def headline(self, policy: PolicySettings) -> list[Effect]:
        """Its finite effects on the headline quantities, for the whole sample."""

        def compute() -> list[Effect]:
            (after, before), (shown, _) = self.scenarios(policy, None), self.shown(policy, None)
            gaps, modes, found = self._gaps(policy), None, []
            if "modes" in self.idata.children and "membership" in self.idata["modes"]:
                membership = self.idata["modes"].to_dataset()[["membership"]]
                modes = evenly_spaced(membership, len(after.values))["membership"].to_numpy()
            for name in self.parts.description.headline:
                if name not in after.quantities or EVERYONE not in after.groups:
                    continue
                raw, wide = (
                    x.of(EVERYONE, name) - before.of(EVERYONE, name) for x in (after, shown)
                )
                if np.isfinite(raw).all():
                    priors, own = self.log_priors if np.ptp(raw) else {}, gaps.of(EVERYONE, name)
                    found.append(Effect(policy.name, name, raw, wide, own, priors, modes))
            return found

        return self.remember(("headline", policy.model_dump_json()), compute)

    @cached_property
    def log_priors(self) -> dict[str, Floats]:
        """At the policies' draws, if they are enough to weigh, and with their sum."""
        found = self.priors_at_draws() if len(self.draws()) >= power_scaling.FEWEST_DRAWS else {}
        if not all(np.isfinite(values).all() for values in found.values()):
            return {}
        return found | ({ALL_PRIORS: np.sum([*found.values()], axis=0)} if len(found) > 1 else {})

    def priors_at_draws(self) -> dict[str, Floats]:
        posterior, p = self.idata["posterior"].to_dataset(), self.parts.parameters
        draws = evenly_spaced(posterior, self.likelihood.budget.policies)
        if isinstance(p, ParameterVector):
            return dict(p.log_priors(draws[FREE].to_numpy().astype(float)))
        if any(variable.name not in draws for variable in self.parts.graph.free_RVs):
            return {}  # An earlier release's graph had other variables.
        return power_scaling.log_priors(self.parts.graph, draws, p.priors)

    @cached_property
    def pointwise(self) -> Callable[[int], Floats]:
        """At the draws of cross-validation. Their totals are kept for `log_likelihoods`."""
        function = self.likelihood.pointwise(self.draws(self.likelihood.budget.loo))

        def keeping(draw: int) -> Floats:
            self._totals[draw] = float((values := function(draw)).sum())
            return values

        return keeping

    @cached_property
    def log_likelihoods(self) -> Floats:
        """At the policies' draws, which are usually among those of cross-validation."""
        draws, title = self.draws(), "Weighing the likelihood"
        step, rest = divmod(len(self.draws(self.likelihood.budget.loo)), len(draws))
        if rest:
            function = self.likelihood.pointwise(draws)
            return np.array(in_threads(title, lambda k: function(k).sum(), range(len(draws))))
        wanted, shared = range(0, step * len(draws), step), self.pointwise
        in_threads(title, lambda k: shared(k).sum(), [k for k in wanted if k not in self._totals])
        return np.array([self._totals[k] for k in wanted])

    def effects(self, policy: PolicySettings, executor: Executor | None) -> pd.DataFrame:
        """The policy's table. The policy is remembered, and any new doubt about it told."""
        effects, key = Outcomes.against(*self.shown(policy, executor)), policy.model_dump_json()
        told = self._early_findings(policy) if policy in self.policies.values() else []
        told = told + self._memory.get(("effects", key), [])
        tell(found for found in self.doubts_about(policy) if found not in told)
        self.policies[policy.name] = policy
        return effects.assign(policy=policy.name)

    def doubts_about(self, policy: PolicySettings) -> list[Finding]:
        """All its findings, for which its effects are computed."""
        self.remember(("effects", policy.model_dump_json()), lambda: self._effect_findings(policy))
        return self.policy_findings(policy)

    def policy_findings(self, policy: PolicySettings) -> list[Finding]:
        """Those of its effects join in once the effects have been computed, here or before saving."""
        return self._early_findings(policy) + self._late_findings(policy)

    def to_recall(self) -> str:
        """The findings of the effects, for the `recalled` of a copy."""
        found = {p.model_dump_json(): self._late_findings(p) for p in self.policies.values()}
        return json.dumps({key: to_json(each) for key, each in found.items() if each})

    @cached_property
    def statistics(self) -> tuple[pd.Series, pd.DataFrame]:
        """Of the data, and of a replicate of them under each draw."""
        draws, seed = self.draws(self.likelihood.budget.checks), self.sampling.seed or 0
        with quietly():
            observed, replicated = self.parts.simulator.statistics(draws, seed)
        return pd.Series(observed), pd.DataFrame(replicated)

    @cached_property
    def check_findings(self) -> list[Finding]:
        try:
            return doubts.of_checks(*self.statistics)
        except (ValueError, ArithmeticError) as error:
            # The draws must still be returned and saved.
            problem = f"The predictive checks could not be computed: {str(error).rstrip('.')}."
            return [Finding(problem, "Look for extreme estimates, and tighten their priors.")]

    def settings(self) -> dict[str, Any]:
        """A model file that would repeat this fit, less the paths of its data."""
        policies = [policy.model_dump(exclude_defaults=True) for policy in self.policies.values()]
        run = {"sampling": self.sampling.model_dump(exclude_none=True), "policy": policies}
        return {"family": self.parts.family.name, **self.parts.settings(priors=True), **run}

    def _early_findings(self, policy: PolicySettings) -> list[Finding]:
        key = "findings", policy.model_dump_json()
        return self.remember(key, lambda: self.parts.policy_findings(policy))

    def _late_findings(self, policy: PolicySettings) -> list[Finding]:
        key = policy.model_dump_json()
        recalled = from_json(json.loads(self.recalled).get(key, "[]"))
        return self._memory.get(("effects", key), recalled)

    def _effect_findings(self, policy: PolicySettings) -> list[Finding]:
        found = doubts.of_effects(policy.name, Outcomes.against(*self.scenarios(policy, None)))
        found += self.parts.policies.doubts(self.settled(policy), self.draws())
        if isinstance(self.source, Draws):
            return found
        found += doubts.of_priors(policy.name, effects := self.headline(policy))
        for other in self.finer[:1]:
            keys = solver_error.finer_keys(self.parts.spec, other.spec)
            before, share = (
                self.scenarios(policy, None)[1],
                cast(Approximate, self.likelihood).negligible,
            )
            told = [
                e
                for e in effects
                if e.solver_error >= share * before.of(EVERYONE, e.quantity).std()
            ]
            found += doubts.of_solver(policy.name, told, self.widens, keys)
        return found

    def _both(self, policy: PolicySettings) -> tuple[PolicyCore, PolicyCore]:
        change = self.settled(policy)
        return change, change.baseline()

    @cached_property
    def _moved(self) -> list[Draws]:
        """A few of the policies' draws, as they would be under each finer solver."""
        few = (draws := self.draws()).part(solver_error.few_of(len(draws)))
        own, posterior = cast(Approximate, self.likelihood), self.draws(POSTERIOR_DRAWS)
        return [own.moved(cast(Approximate, x.likelihood), posterior, few) for x in self.finer]

    def _gaps(self, policy: PolicySettings) -> Outcomes:
        """How far the effects move, by (finer solver, group, quantity)."""
        (after, before), (change, unchanged) = self.scenarios(policy, None), self._both(policy)
        own = (after.values - before.values)[solver_error.few_of(len(after.values))]
        gaps = np.zeros((len(self.finer), *own.shape[1:]))
        for k, other in enumerate(self.finer if change != unchanged else []):
            finer = self.effect_under(("finer", k), other, self._moved[k], policy)
            gaps[k] = np.nan_to_num((finer.values - own).mean(axis=0), posinf=0, neginf=0)
        return after._replace(values=gaps)

    def _outcomes(self, policy: PolicyCore, executor: Executor | None) -> Outcomes:
        def compute() -> Outcomes:
            draws = self.draws()
            if executor is None:
                return self.parts.policies.outcomes(draws, policy)
            parcel, size = jobs.packed(self.parts), max(len(draws) // MOST_JOBS, LEAST_IN_A_JOB)
            work = [
                (parcel, draws.part(slice(k, k + size)), policy) for k in range(0, len(draws), size)
            ]
            done = in_order(executor, policy.name, jobs.outcomes, work)
            return done[0]._replace(values=np.concatenate([part.values for part in done]))

        return self.remember(policy.model_dump_json(exclude={"name"}), compute)
