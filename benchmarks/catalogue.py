"""The benchmarks, their cases, and the code that each depends on."""

import ast
import tomllib
from pathlib import Path

from provenance.code import LIBRARY, ROOT, Code, studies_named

RESULTS = ROOT / "benchmarks" / "results"
_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
FAMILIES = list(_PROJECT["entry-points"]["bayesedu.families"])
CASES = [  # each a module and, after a colon, the argument of its `main`
    "ordered_tobit",
    "bivariate_hazard",
    "single_equations",
    "system",
    "first_result",
    *(f"waiting:{family}" for family in FAMILIES),
    "sweeps",
    "optimal_stopping",
    "household_schooling",
    "wage_equilibrium",
    "time_allocation",
    "dynamic_choice",
    *(f"scaling:{family}" for family in FAMILIES),
    *(f"registers:{register}" for register in ("hazards", "selection", "system")),
]


def module_of(case: str) -> str:
    return case.partition(":")[0]


def folder_of(case: str) -> Path:
    return RESULTS / case.replace(":", "-")


def code_of(case: str, root: Path = ROOT) -> Code:
    """The library, the benchmark with the modules that it imports, and the studies that they name."""
    files, waiting = set[Path](), [module_of(case)]
    while waiting:
        file = root / "benchmarks" / f"{waiting.pop()}.py"
        if file not in files and file.exists():
            files.add(file)
            waiting += _imported(file)
    own = sorted(file.relative_to(root).as_posix() for file in files)
    scripts = ["benchmarks/r"] * ("benchmarks/peers.py" in own)
    return Code.at(root, *LIBRARY, *own, *scripts, *studies_named(root, files))


def _imported(file: Path) -> list[str]:
    """The modules of this package that it imports."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
    except SyntaxError:  # Its own run will say so, and the others go on.
        return []
    names = [x.name for node in nodes if isinstance(node, ast.Import) for x in node.names]
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        package = ".".join(filter(None, ["benchmarks" * node.level, node.module]))
        names += [f"{package}.{x.name}" for x in node.names]
    return [name.split(".")[1] for name in names if name.startswith("benchmarks.")]
