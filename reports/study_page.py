"""What a study's report says."""

from types import ModuleType

import pandas as pd

from bayesedu.modelling.fit import Fit, results_of
from bayesedu.report.blocks import Block, Grid, Heading, Text
from bayesedu.report.content import Content


def study_page(study: ModuleType, fit: Fit) -> tuple[list[Block], dict[str, pd.DataFrame]]:
    """The blocks of its page, and the tables that go beside it as CSV."""
    content = Content(results_of(fit))
    opening = study.opening(fit) if hasattr(study, "opening") else []
    blocks: list[Block] = [block for exhibit in opening for block in content.exhibit(exhibit, 2)]
    blocks += [Heading("The study", 2)] * bool(opening)
    blocks += [Text(study.ABOUT.strip()), *content.blocks()]
    tables = {"summary": fit.summary().reset_index(), "policies": fit.policy()}
    tables["sensitivity"] = fit.sensitivity()
    if hasattr(study, "compare"):
        tables["comparison"] = study.compare(fit)
        blocks += [Heading("Beside the published tables", 2), Grid.of(tables["comparison"])]
    for title, table in study.appendix(fit).items() if hasattr(study, "appendix") else ():
        blocks += [Heading(title, 2), Grid.of(table)]
    return blocks, tables
