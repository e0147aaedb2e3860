"""The code that a study's fits depend on, and the wider code that its report does."""

from pathlib import Path

from provenance.code import LIBRARY, Code, sources, studies_named

PRESENTATION = ("bayesedu/report/**", "bayesedu/command/**", "bayesedu/families/*/description.py")


def of_fit(root: Path, study: str) -> Code:
    left_out = (f":(exclude,glob){path}" for path in PRESENTATION)
    return Code.at(root, *LIBRARY, *_studies(root, study), *left_out)


def of_report(root: Path, study: str) -> Code:
    return Code.at(root, *LIBRARY, *_studies(root, study), ":(glob)reports/*.py")


def _studies(root: Path, study: str) -> list[str]:
    return [f"models/{study}", *studies_named(root, sources(root / "models" / study))]
