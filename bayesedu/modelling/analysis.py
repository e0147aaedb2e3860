"""What a fit computes from its draws and its model's parts, each thing once."""

from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.inference.remote import in_order
from . import doubts, jobs
from .blocks import Draws
from .contract import Approximate, Likelihood
from .parts import Parts
from .scenarios import Outcomes
from .spec import PolicyCore, PolicySettings, Sampling
from .telling import quietly, tell

MOST_JOBS, LEAST_IN_A_JOB = 25, 8  # for the draws of one policy


class Analysis[L: Likelihood]:
    """The working part of a fit. `policies` has all that it knows, by name."""

    def __init__(self, parts: Parts[L], source: xr.DataTree | Draws) -> None:
        self.parts, self.likelihood, self.source = parts, parts.likelihood, source
        self.policies = {policy.name: policy for policy in parts.spec.policy}
        self._memory: dict[Hashable, Any] = {}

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
        change = self.parts.checked(policy)
        key = ("settled", change.model_dump_json(exclude={"name", "by"}))
        found = self.remember(key, lambda: self.parts.policies.settled(change, self.draws()))
        return found.model_copy(update={"name": policy.name, "by": policy.by})

    def scenarios(
        self, policy: PolicySettings, executor: Executor | None
    ) -> tuple[Outcomes, Outcomes]:
        """With the policy, and without it."""
        change = self.settled(policy)
        unchanged = type(change)(name=policy.name, by=policy.by, convention=policy.convention)
        return self._outcomes(change, executor), self._outcomes(unchanged, executor)

    def effects(self, policy: PolicySettings, executor: Executor | None) -> pd.DataFrame:
        """The policy's table. The policy is remembered, and any new doubt about it told."""
        effects = Outcomes.against(*self.scenarios(policy, executor))
        told = self.policy_findings(policy) if policy in self.policies.values() else []
        self._memory["effects", policy.model_dump_json()] = doubts.of_effects(policy.name, effects)
        tell(found for found in self.policy_findings(policy) if found not in told)
        self.policies[policy.name] = policy
        return effects.assign(policy=policy.name)

    def policy_findings(self, policy: PolicySettings) -> list[Finding]:
        """Those of its effects join in once the effects have been computed."""
        key = policy.model_dump_json()
        found = self.remember(("findings", key), lambda: self.parts.policy_findings(policy))
        return found + self._memory.get(("effects", key), [])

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
