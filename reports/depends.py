"""The code that a study's draws depend on, and the wider code that its report does."""

from pathlib import Path

from provenance.code import LIBRARY, Code, sources, studies_named

_OF_A_FIT = (
    "additions analysis estimates extrapolation fit labelling marginal recovery reliance reporting "
    "scorecard sensitivity solver_error tabling without_data"
)
AFTER_THE_DRAWS = (
    "pyproject.toml",
    "bayesedu/report/**",
    "bayesedu/command/**",
    *(
        f"bayesedu/families/*/{name}.py"
        for name in ("simulation", "policy", "results", "description")
    ),
    "bayesedu/families/*/example*",
    "bayesedu/families/*/example_data/**",
    *(f"bayesedu/modelling/{name}.py" for name in _OF_A_FIT.split()),
)


def of_fit(root: Path, family: str) -> Code:
    """A study's own files are left out, since a kept fit is found by its data and its settings."""
    others = (path.name for path in root.glob("bayesedu/families/*/") if path.name != family)
    left_out = [*AFTER_THE_DRAWS, *(f"bayesedu/families/{name}/**" for name in sorted(others))]
    return Code.at(root, *LIBRARY, *(f":(exclude,glob){path}" for path in left_out))


def of_report(root: Path, study: str) -> Code:
    named = studies_named(root, sources(root / "models" / study))
    return Code.at(root, *LIBRARY, f"models/{study}", *named, ":(glob)reports/*.py")
