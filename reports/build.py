"""Fit one study, and write its result as Markdown, pictures and CSV."""

import sys
from collections.abc import Callable
from pathlib import Path

import bayesedu as be
from bayesedu.data import studies
from bayesedu.modelling.fit import Fit
from bayesedu.report.render import write_markdown
from bayesedu.report.sheets import write_csv
from provenance import records
from provenance.code import ROOT, Code, Refused
from provenance.stamp import in_words, stamp
from reports import depends
from reports.kept_fits import facts_of, keeping_fits
from reports.study_page import study_page


def build(name: str, fit: Fit, sign: Callable[[Path], None] = lambda folder: None) -> None:
    """The old report stays until the new one is whole, and signed."""
    blocks, tables = study_page(studies.module(name), fit)
    with records.replacing(Path(__file__).parent / name) as folder:
        for stem, table in tables.items():
            write_csv(folder / f"{stem}.csv", table, float_format="%.5g")
        write_markdown(fit.model.parts.title, blocks, folder / "README.md")
        sign(folder)


def sign(folder: Path, code: Code, fits: list[Path]) -> None:
    """Add the page's last line, and the record. The first fit is the study's own."""
    written, (fitted, *further) = stamp(code), map(facts_of, dict.fromkeys(fits))
    resumed = ", resumed from a checkpoint" * fitted["resumed"]
    line = f"Fitted {in_words(fitted)}, in {fitted['minutes']:.1f} minutes{resumed}."
    if written["commit"] != fitted["commit"]:
        line += f" Written at commit {written['commit'][:7]} on {written['date']}."
    with (folder / "README.md").open("a", encoding="utf-8") as page:
        page.write(f"\n{line}\n")
    records.write(folder, written, fitted=fitted, further_fits=further)


def main(name: str, work: Path) -> None:
    code = depends.of_report(ROOT, name)
    code.require_committed()
    model = be.read_model(studies.folder(name) / "model.toml")
    with keeping_fits(work, depends.of_fit(ROOT, model.family)) as fits:
        if not (fit := model.fit()).converged:
            raise SystemExit(f"{name}: {fit.verdict}\nThe fit is kept in {fits[0] / 'fit.nc'}")
        build(name, fit, lambda folder: sign(folder, code, fits))
    print(f"{name}: {fit.verdict}")


if __name__ == "__main__":
    try:
        main(sys.argv[1], Path(sys.argv[2]))
    except (Refused, be.InputError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
