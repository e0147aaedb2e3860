"""What a study's report says."""

from dataclasses import replace
from types import ModuleType

import pandas as pd

from bayesedu.modelling.fit import Fit
from bayesedu.modelling.reporting import results_of
from bayesedu.report.blocks import Block, Grid, Heading, Text
from bayesedu.report.content import Content


def study_page(study: ModuleType, fit: Fit) -> tuple[list[Block], dict[str, pd.DataFrame]]:
    """The blocks of its page, and the tables that go beside it as CSV."""
    results = results_of(fit)
    doubts = study.reservations(fit) if hasattr(study, "reservations") else []
    content = Content(replace(results, reservations=[*doubts, *results.reservations]))
    exhibits = study.opening(fit) if hasattr(study, "opening") else []
    if exhibits and exhibits[0].name == "answer":
        content.pictures["answer"] = content.gallery.of_exhibit(exhibits[0])
        exhibits[0] = replace(exhibits[0], panels=())
    blocks: list[Block] = [
        *content.answer(),
        *(block for exhibit in exhibits for block in content.exhibit(exhibit, 2)),
        Heading("The study", 2),
        *map(Text, study.ABOUT.strip().replace("`", "").split("\n\n")),
        *content.rest(),
    ]
    effects = results.effects[fit.policy().columns]  # less the rows that would mislead
    tables = {"summary": fit.summary().reset_index(), "policies": effects}
    tables["sensitivity"] = fit.sensitivity()
    if hasattr(study, "compare"):
        tables["comparison"] = study.compare(fit)
        blocks += [Heading("Beside the published tables", 2), Grid.of(tables["comparison"])]
    for title, table in study.appendix(fit).items() if hasattr(study, "appendix") else ():
        blocks += [Heading(title, 2), Grid.of(table)]
    return blocks, tables
