"""A family's parts, built for one data set, and all that follows from them before a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesedu.data.table import Source, Table
from bayesedu.errors import InputError, listing, suggestion
from bayesedu.findings import Finding, ranked
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.samplers import draw_prior
from bayesedu.late import Graph, pm
from bayesedu.report.labels import Labels
from . import doubts, labelling, row_samples
from .blocks import Draws
from .contract import Budget, Family, Frames, Likelihood, Relabelling, RowAverages
from .entries import Given
from .scenarios import Outcomes
from .settings import MOVE_UP
from .spec import PolicyCore, PolicySettings, Spec, StatedLabels, with_data
from .vector import ParameterVector


class Parts[L: Likelihood]:
    """Settings that hold their tables' sources go in. It warns of nothing: see `findings`.

    Args:
        locate: Turns what a `data` key holds into a path or a table.
        to_simulate: Whether the tables may lack their outcomes.
    """

    def __init__(
        self,
        family: Family[L, Any],
        settings: Mapping[str, Any],
        locate: Callable[[Any], Source] = lambda source: source,
        to_simulate: bool = False,
    ) -> None:
        reader = family.reader
        spec, sources = reader.keys.with_sources(settings)
        tables = {name: spec.read(locate(source), name) for name, source in sources.items()}
        if to_simulate:
            spec, filled = reader.with_stand_ins(spec, tables)
            tables = {name: spec.read(table, name) for name, table in filled.items()}
        self.family, self.data = family, reader.read(spec, tables)
        self.spec: Spec = self.data.spec
        self.tables = self.data.tables
        if any(table.frame.attrs.get("simulated") for table in self.tables.values()):
            self.spec = self.spec.model_copy(update={"simulated": True})
        self.likelihood = family.likelihood(self.data)
        self.parameters = self.likelihood.parameters
        self.simulator = family.simulator(self.likelihood)
        self.policies = family.policies(self.likelihood)
        self.description = family.description(self.likelihood)
        self._check_keys(to_simulate)
        for policy in self.spec.policy:
            self.checked(policy)

    def __reduce__(self) -> tuple[Any, ...]:
        """Graphs and kernels cannot be pickled, so a copy is built from the settings and the rows."""
        found = {"input_findings": self.input_findings}
        return Parts, (self.family, with_data(self.settings(), self.tables)), found

    @cached_property
    def graph(self) -> Graph:
        return self.likelihood.graph()

    @property
    def prior_graph(self) -> Graph:
        if not isinstance(self.parameters, ParameterVector):
            return self.graph
        with pm.Model() as graph:
            self.parameters.in_graph()
        return graph

    @cached_property
    def reported(self) -> Reported:
        """Less any entry that is computed from held ones alone."""
        reported, blocks = self.parameters.reported, self.parameters.blocks
        computed = any(blocks[name].role == "computed" for name in reported.blocks)
        if not (computed and self.parameters.holds_part_of(*blocks)):
            return reported
        draws = reported.flatten(draw_prior(self.graph, list(reported.blocks), 4))[0].to_pandas()
        constant = draws.columns[np.isclose(draws, draws.iloc[0], rtol=1e-12, atol=0).all(axis=0)]
        return replace(reported, fixed={*reported.fixed, *constant})

    def given(self, parameters: Given | None) -> Draws:
        return self.parameters.given(self.spec.parameters if parameters is None else parameters)

    def simulate(self, parameters: Given | None, seed: int | None) -> Frames:
        frames = self.simulator.simulate(self.given(parameters), np.random.default_rng(seed))
        for frame in frames.values():
            frame.attrs["simulated"] = True
        return frames

    def on(self, simulated: Frames) -> Self:
        """The same model, with the same priors, for what `simulate` gave."""
        settings = {**self.settings(priors=True), "policy": [], "profiles": {}, "labels": {}}
        tables = {**self.tables, **{name: Table(frame) for name, frame in simulated.items()}}
        other = type(self)(self.family, with_data(settings, tables))
        if isinstance(other.likelihood, Relabelling):
            other.likelihood.simulated_from(self.likelihood)
        return other

    def with_keys(self, keys: Mapping[str, Any]) -> Self:
        """The same model of the same rows, with these top-level keys in place of its own."""
        settings = {**self.settings(priors=True), "policy": [], "labels": {}, **keys}
        return type(self)(self.family, with_data(settings, self.tables))

    @property
    def budget(self) -> Budget:
        return self.likelihood.budget.on_rows(max(map(len, self.tables.values())))

    @property
    def averaged_rows(self) -> int:
        """Those of which a policy may take a random part."""
        return self.policies.rows if isinstance(self.policies, RowAverages) else 0

    def outcomes(self, draws: Draws, policy: PolicyCore, size: int | None) -> Outcomes:
        if size and isinstance(self.policies, RowAverages):
            return self.policies.on_some(draws, policy, size)
        return self.policies.outcomes(draws, policy)

    def checked(self, policy: PolicySettings) -> PolicyCore:
        """The policy in this family's terms, once it is seen to apply."""
        who = f'Policy "{policy.name}"'
        if policy.convention not in self.policies.conventions:
            raise InputError(f"{who}: this family has one convention. Remove the key.")
        try:
            parsed = self.policies.levers.parse(policy.model_dump())
        except InputError as error:
            raise InputError(f"{who}: {error}") from None
        if parsed.by in self.data.explained:
            raise InputError(
                f'{who} has by = "{parsed.by}", which the model explains, and its results cannot be '
                "conditioned on that. Split by a column that is fixed beforehand."
            )
        self.policies.check(parsed)
        return parsed

    @property
    def table_findings(self) -> list[Finding]:
        tables, reading = self.stored_tables().values(), self.spec.reading()
        return [f for each in tables for f in (*each.findings, *each.column_findings(reading))]

    @cached_property
    def input_findings(self) -> list[Finding]:
        found, profiles = self.table_findings, self.spec.profiles
        alike = {frozenset(each): name for name, each in reversed(profiles.items())}
        for table in self.stored_tables().values():
            for name in alike.values():
                found += doubts.left_behind(
                    f'Profile "{name}"', table, profiles[name], self.data.covariates
                )
        found += doubts.of_holding(self.spec, self.parameters)
        return [*found, *self.data.findings, *self.likelihood.findings]

    @property
    def findings(self) -> list[Finding]:
        """All that is known before sampling."""
        return ranked([*self.input_findings, *self._own_policy_findings])

    @cached_property
    def _own_policy_findings(self) -> list[Finding]:
        return [found for policy in self.spec.policy for found in self.policy_findings(policy)]

    def policy_findings(self, policy: PolicySettings) -> list[Finding]:
        found = doubts.of_policy(policy, self.tables.values(), self.data.covariates)
        found += self.policies.findings(self.policies.levers.parse(policy.model_dump()), self.data)
        read = self.policies.levers.parse(policy.model_dump()).columns()
        own = dict.fromkeys(c for c in read if c not in [*self.data.columns, policy.by])
        for table in self.tables.values():
            found += replace(table, frame=table.frame.filter(own)).column_findings(
                self.spec.reading()
            )
        return found

    @property
    def title(self) -> str:
        return self.spec.title or self.family.title

    @property
    def heading(self) -> str:
        return "\n".join([self.title, *self.outline, *self.provenance])

    @property
    def outline(self) -> list[str]:
        held = self.parameters.held_by_user
        return [
            *self.description.outline(),
            *[f"held at given values: {listing(held)}"] * bool(held),
        ]

    @property
    def provenance(self) -> list[str]:
        """Which rows were used, and whether they are real."""
        lines = [table.account for table in self.tables.values()]
        if weights := self.spec.weights:
            lines.append(f'Averages and checks are weighted by "{weights}"; the likelihood is not.')
        lines += [row_samples.STATEMENT] * any(row_samples.sizes(self.averaged_rows))
        simulated = "The data are simulated, so the results say nothing about real people."
        return [simulated, *lines] if self.spec.simulated else lines

    def variables(self, labels: Labels | None = None) -> pd.DataFrame:
        """Each variable's type, and its mean or levels; of several imputations, in the first."""
        tables, ids = self.stored_tables().values(), self.spec.reading().ids
        shown = list(tables)[: 1 if self.spec.takes_imputations else None]
        found = pd.concat([table.describe(ids) for table in shown], ignore_index=True)
        written = found["variable"].map((labels or self.labels(self.spec.labels)).with_unit)
        if (labelled := written != found["variable"]).any():
            found.insert(1, "label", written.where(labelled, ""))
        return found

    def labels(self, stated: StatedLabels) -> Labels:
        meanings = {name: block.meaning for name, block in self.parameters.blocks.items()}
        names, named = labelling.from_files(self.tables.values()), self.description.named
        found = labelling.restated(
            Labels(names, meanings=meanings, in_prose=named, coded=self.description.coded),
            stated,
            self.columns,
        )
        return replace(found, measures=self.description.measures(found))

    @property
    def columns(self) -> list[str]:
        return [c for table in self.tables.values() for c in [*table.frame, *table.unusable]]

    @property
    def names(self) -> list[str]:
        """All that can be labelled."""
        own = [*self.description.named, *self.description.headline, *self.spec.reading().names]
        return [*self.columns, *self.parameters.blocks, *own, *self.parameters.names]

    def settings(self, priors: bool = False) -> dict[str, Any]:
        """The keys of its model file, less the family and the paths of the data. With `priors`, the
        defaults are written out, so that no later change of them or of the data can touch it."""
        in_force = self.parameters.priors.items() if priors else self.spec.priors
        written = {
            name: prior.model_dump(exclude_unset=not priors, exclude_none=True)
            for name, prior in in_force
            if prior
        }
        return self.spec.model_dump(exclude_defaults=True) | (
            {"priors": written} if written else {}
        )

    def stored_tables(self, policies: Sequence[PolicySettings] = ()) -> dict[str, Table]:
        """The tables, cut down to the columns that the model and these policies use."""
        parsed = (self.policies.levers.parse(policy.model_dump()) for policy in policies)
        read = (column for policy in parsed for column in policy.columns())
        wanted = dict.fromkeys([*self.data.columns, self.spec.weights, *self._named_columns, *read])
        return {
            name: replace(table, frame=table.frame[[c for c in wanted if c and c in table.frame]])
            for name, table in self.tables.items()
        }

    @property
    def _named_columns(self) -> list[str]:
        codes = self.spec.missing_codes
        return [*self.spec.categorical, *(codes if isinstance(codes, dict) else [])]

    def _check_keys(self, to_simulate: bool) -> None:
        spec, tables = self.spec, self.tables.values()
        if spec.profiles and not self.policies.takes_profiles:
            raise InputError(
                f"The family {self.family.name} has no profiles. Use a policy's by instead."
            )
        saved = any(table.format_version for table in tables)
        for key in spec.parameters.keys() & type(spec).model_fields.keys():
            is_value = key in self.parameters.blocks and not isinstance(
                spec.parameters[key], str | bool
            )
            if not (is_value or saved):
                raise InputError(f'The key "{key}" is under [parameters]. {MOVE_UP}')
        if spec.labels and not (saved or to_simulate):
            labelling.require_known(spec.labels, dict.fromkeys(self.names))
        columns = self.columns
        for name in set(self._named_columns) - {*columns, "default"}:
            raise InputError(
                f'missing_codes or categorical names "{name}", which is no column. '
                + suggestion(name, columns)
            )
