"""Fit each study, or those named, and write its result as Markdown, pictures and CSV."""

import shutil
import sys
from pathlib import Path

import bayesedu as be
from bayesedu.data import studies
from bayesedu.modelling.fit import Fit, results_of
from bayesedu.report.blocks import Block, Grid, Heading, Text
from bayesedu.report.content import Content
from bayesedu.report.render import write_markdown
from bayesedu.report.sheets import write_csv


def build(name: str, fit: Fit | None = None) -> None:
    study, folder = studies.module(name), Path(__file__).parent / name
    fit = fit or be.read_model(studies.folder(name) / "model.toml").fit()
    if not fit.converged:
        raise SystemExit(f"{name}: {fit.verdict}")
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
    shutil.rmtree(folder, ignore_errors=True)
    for stem, table in tables.items():
        write_csv(folder / f"{stem}.csv", table, float_format="%.5g")
    write_markdown(fit.model.parts.title, blocks, folder / "README.md")
    print(f"{name}: {fit.verdict}")


if __name__ == "__main__":
    for name in sys.argv[1:] or studies.folders():
        build(name)
