"""What a fit computes from its draws and its model's parts, each thing once."""

import hashlib
import json
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import Floats, Integers
from bayesedu.errors import InputError
from bayesedu.findings import Finding, from_json, to_json
from bayesedu.inference import keeping, power_scaling
from bayesedu.inference.samplers import evenly_spaced
from bayesedu.progress import in_threads
from bayesedu.report.blocks import UNSEEN
from bayesedu.report.labels import Labels
from bayesedu.report.results import EVERYONE
from . import doubts, jobs, row_samples, solver_error
from .blocks import Draws
from .contract import Approximate, Likelihood
from .estimates import POLICY_COLUMNS
from .parts import Parts
from .reliance import ALL_PRIORS, Effect
from .row_samples import Estimate
from .scenarios import Outcomes
from .spec import PolicyCore, PolicySettings, Sampling
from .telling import quietly, tell
from .vector import FREE, ParameterVector

FOUND = "effect_findings"  # the attribute of a saved fit that holds them, by policy
POSTERIOR_DRAWS = 4000  # from which a finer solver's posterior is reckoned


class Analysis[L: Likelihood]:
    """The working part of a fit. `policies` has all that it knows, by name."""

    def __init__(self, parts: Parts[L], source: xr.DataTree | Draws) -> None:
        self.parts, self.likelihood, self.source = parts, parts.likelihood, source
        self.policies = {policy.name: policy for policy in parts.spec.policy}
        self.stated_labels = dict(parts.spec.labels)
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

    @property
    def labels(self) -> Labels:
        return self.parts.labels(self.stated_labels)

    @cached_property
    def people(self) -> int:
        """Or whatever else the likelihood has one value for."""
        if "loo" in self._memory:
            return int(self._memory["loo"].n_data_points)
        return len(self.likelihood.pointwise(self.with_effects.draws(1))(0))

    @cached_property
    def outcomes(self) -> str:
        """The same for two fits only if their likelihoods are densities of the same numbers."""
        each = (np.asarray(x, float).tobytes() for x in self.likelihood.responses)
        return hashlib.sha256(b"".join(each)).hexdigest()

    def draws(self, most: int | None = None) -> Draws:
        """Evenly spaced ones; by default, those that policies use."""
        if isinstance(self.source, Draws):
            return self.source
        most = most or self.likelihood.budget.policies
        return self.parts.parameters.drawn(self.source["posterior"].to_dataset(), most)

    @cached_property
    def with_effects(self) -> "Analysis[L]":
        """That of the draws at which the groups' effects were kept, which are usually all."""
        fewer = None if isinstance(self.source, Draws) else keeping.with_effects(self.source)
        return self if fewer is None else Analysis(self.parts, fewer)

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
        if (owner := self._owner(policy)) is not self:
            return owner.scenarios(policy, executor)
        return self._compared("own", self.parts, self.draws(), policy, executor)[:2]

    def row_sample(self, policy: PolicySettings) -> Estimate:
        """Of which the policy's effects for the whole sample were averaged."""
        return self._compared("own", self.parts, self.draws(), self._overall(policy), None)[2]

    def shown(self, policy: PolicySettings, executor: Executor | None) -> tuple[Outcomes, Outcomes]:
        """`scenarios`, with the solver's error in the first."""
        if (owner := self._owner(policy)) is not self:
            return owner.shown(policy, executor)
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
        after, before, _ = self._compared(key, parts, draws, policy, None)
        return after._replace(values=after.values - before.values)

    def headline(self, policy: PolicySettings) -> list[Effect]:
        """Its finite effects on the headline quantities, for the whole sample."""
        policy = self._overall(policy)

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
        known = [*draws, *self.likelihood.effects]
        if any(variable.name not in known for variable in self.parts.graph.free_RVs):
            return {}  # An earlier release's graph had other variables.
        return power_scaling.log_priors(self.parts.graph, draws, p.priors)

    @cached_property
    def pointwise(self) -> Callable[[int], Floats]:
        """At `loo_draws`. Their totals are kept for `log_likelihoods`."""
        function = self.likelihood.pointwise(self.loo_draws)

        def adding(draw: int) -> Floats:
            self._totals[draw] = float((values := function(draw)).sum())
            return values

        return adding

    @cached_property
    def loo_draws(self) -> Draws:
        return self.with_effects.draws(self.parts.budget.loo)

    @cached_property
    def log_likelihoods(self) -> tuple[Integers, Floats]:
        """Places among the policies' draws, and the values there. They are those that cross-validation
        uses too, if that is all of them or enough."""
        draws, title = self.draws(), "Weighing the likelihood"
        labels = (
            _labels(self.idata, len(draws)),
            _labels(self.with_effects.idata, len(self.loo_draws)),
        )
        _, places, among = np.intersect1d(*labels, return_indices=True)
        if len(places) < min(len(draws), keeping.FEWEST_DRAWS):
            function, places = self.likelihood.pointwise(draws), np.arange(len(draws))
            return places, np.array(in_threads(title, lambda k: function(k).sum(), places.tolist()))
        shared, wanted = self.pointwise, among.tolist()
        in_threads(title, lambda k: shared(k).sum(), [k for k in wanted if k not in self._totals])
        return places, np.array([self._totals[k] for k in wanted])

    def effects(self, policy: PolicySettings, executor: Executor | None) -> pd.DataFrame:
        """The policy's table. The policy is remembered, and any new doubt about it told."""
        effects, key = Outcomes.against(*self.shown(policy, executor)), policy.model_dump_json()
        told = self._early_findings(policy) if policy in self.policies.values() else []
        told = told + self._memory.get(("effects", key), [])
        tell(found for found in self.doubts_about(policy) if found not in told)
        self.policies[policy.name] = policy
        return effects.assign(policy=policy.name)

    def policy_table(
        self, policies: Sequence[PolicySettings] = (), executor: Executor | None = None
    ) -> pd.DataFrame:
        """Of these policies or of all, with the s.d.s that set its decimals."""
        tables = [
            self.effects(policy, executor) for policy in policies or [*self.policies.values()]
        ]
        columns = [*POLICY_COLUMNS, *UNSEEN]
        return (
            pd.concat(tables, ignore_index=True)[columns]
            if tables
            else pd.DataFrame(columns=columns)
        )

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
        draws, seed = self.with_effects.draws(self.parts.budget.checks), self.sampling.seed or 0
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
            return [
                Finding(
                    problem,
                    "Look for extreme estimates, and tighten their priors.",
                    gist="the model could not be checked against the data",
                )
            ]

    def settings(self) -> dict[str, Any]:
        """A model file that would repeat this fit, less the paths of its data."""
        policies = [policy.model_dump(exclude_defaults=True) for policy in self.policies.values()]
        run = {"sampling": self.sampling.model_dump(exclude_none=True), "policy": policies}
        if self.stated_labels:
            run["labels"] = {
                k: x.model_dump(exclude_defaults=True) for k, x in self.stated_labels.items()
            }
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
        if (owner := self._owner(policy)) is not self:
            found += doubts.of_few_effects(policy.name, len(owner.draws()))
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

    def _owner(self, policy: PolicySettings) -> "Analysis[L]":
        thinned = self.with_effects is not self
        needed = thinned and self.parts.policies.needs_effects(self.settled(policy))
        return self.with_effects if needed else self

    def _overall(self, policy: PolicySettings) -> PolicySettings:
        """With the same effects on the whole sample, at this analysis's own draws."""
        return policy if self._owner(policy) is self else policy.model_copy(update={"by": None})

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

    def _compared(
        self,
        key: Hashable,
        parts: Parts,
        draws: Draws,
        policy: PolicySettings,
        executor: Executor | None,
    ) -> tuple[Outcomes, Outcomes, Estimate]:
        """With the policy and without it, in the version of the model that `key` names."""
        both, named = self._both(policy), list[Outcomes]()

        def average(some: Draws, size: int | None) -> Floats:
            named[:] = after, before = [
                self.remember(
                    (key, each.model_dump_json(exclude={"name"}), len(some), size),
                    partial(jobs.shared_out, executor, parts, some, each, size),
                )
                for each in both
            ]
            return np.stack([after.values, before.values, after.values - before.values], axis=1)

        found = row_samples.estimated(average, draws, parts.averaged_rows)
        after, before = (named[0]._replace(values=found.values[:, k]) for k in (0, 1))
        return after, before, found


def _labels(idata: xr.DataTree, count: int) -> Integers:
    """Numbers that tell so many evenly spaced draws from all others."""
    some = evenly_spaced(idata["posterior"].to_dataset()[["chain", "draw"]], count)
    return some["chain"].to_numpy() * 2**32 + some["draw"].to_numpy()
