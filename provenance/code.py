"""The code that a result depends on: its commit, and a fingerprint that changes only with that code.

Comments, docstrings and layout are no part of it.
"""

import ast
import hashlib
import re
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ("bayesedu", "custom_samplers", "pyproject.toml", "constraints.txt", ".python-version")


class Refused(Exception):
    """A result could not be tied to a commit. The message says what to do."""


@dataclass(frozen=True)
class Code:
    """Some files of a checkout, as they were when `at` looked."""

    root: Path
    paths: tuple[str, ...]  # git's pathspecs
    commit: str
    fingerprint: str  # of the files' names and contents, so the same in any clone
    uncommitted: tuple[str, ...]  # the files that differ from the commit
    about: bool = True  # whether the text `ABOUT` of a study counts

    @classmethod
    def at(cls, root: Path, *paths: str, about: bool = True) -> "Code":
        commit = head(root)
        status = _git(root, "status", "--porcelain", "--no-renames", "-uall", "--", *paths)
        changed = tuple(line[3:] for line in status.splitlines())
        return cls(root, paths, commit, _fingerprint(root, paths, about), changed, about)

    def has_changed(self) -> bool:
        return _fingerprint(self.root, self.paths, self.about) != self.fingerprint

    def require_committed(self) -> None:
        if self.uncommitted:
            more = ", ..." * (len(self.uncommitted) > 3)
            raise Refused(
                f"there are uncommitted changes to {', '.join(self.uncommitted[:3])}{more}. "
                "A result names its commit, so commit or undo them first."
            )

    def require_unchanged(self) -> None:
        if self.has_changed():
            raise Refused("the code changed during the run, so no commit made it. Run it again.")


def head(root: Path) -> str:
    """The commit of the checkout whose top folder is `root`."""
    try:
        top, commit = _git(root, "rev-parse", "--show-toplevel", "HEAD").splitlines()
        if root.samefile(top):
            return commit
        reason = "it lies inside another one"
    except subprocess.CalledProcessError as error:
        reason = error.stderr.partition("\n")[0]
    except OSError as error:
        reason = str(error)
    raise Refused(
        f"{root} is not a git checkout ({reason}). Each result records the commit that made it, "
        "so run this in a clone, with git installed."
    )


def studies_named(root: Path, files: Iterable[Path]) -> list[str]:
    """The folder of each study whose name these files give in quotes, and of those that it names."""
    known = {path.parent.name for path in root.glob("models/*/model.toml")}
    found, waiting = set[str](), list(files)
    while waiting:
        quoted = re.findall(r"""["'](?:study:)?(\w+)(?=["'/])""", waiting.pop().read_text("utf-8"))
        for name in known.intersection(quoted) - found:
            found.add(name)
            waiting += sources(root / "models" / name)
    return [f"models/{name}" for name in sorted(found)]


def sources(study: Path) -> list[Path]:
    return [*study.glob("*.py"), *study.glob("*.toml")]


def _fingerprint(root: Path, paths: tuple[str, ...], about: bool) -> str:
    listed = _git(
        root, "ls-files", "-z", "--cached", "--others", "--exclude-standard", "--", *paths
    )
    digest = hashlib.sha256()
    for name in sorted(set(listed.split("\0"))):
        if (root / name).is_file():
            content = (root / name).read_bytes()
            content = _as_it_runs(content, about) if name.endswith(".py") else content
            digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


@cache
def _as_it_runs(source: bytes, about: bool) -> bytes:
    def is_prose(node: ast.stmt) -> bool:
        match node:
            case ast.Expr(ast.Constant(str())):
                return True
            case ast.Assign([ast.Name("ABOUT")]):
                return not about
        return False

    try:
        tree = ast.parse(source)
    except SyntaxError:
        return source
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not is_prose(statement)]
    return ast.dump(tree).encode()


def _git(root: Path, *arguments: str) -> str:
    # It takes no lock, so that results can be committed while a run goes on.
    command = ["git", "--no-optional-locks", *arguments]
    return subprocess.run(command, cwd=root, check=True, capture_output=True, text=True).stdout
