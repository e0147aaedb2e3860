"""The pytest plugin of `make verify`, which leaves out the tests that have passed on the same code.

Under xdist only the controller reads and writes the log. It tells each worker what to leave out,
and the workers tell it what they collected.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pytest

from . import outcomes
from .code import LIBRARY, Code, Refused, head
from .work import work_folder

MOST_PRINTED = 4000  # characters
TESTED = (*LIBRARY, "models", "tests")
ALSO_READ = {
    "tests/test_docs.py": ("docs", "README.md"),
    "tests/test_third_party.py": ("docs/new-family.md",),
    "tests/test_records_of_results.py": ("reports", "benchmarks", "provenance"),
}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--fresh", action="store_true", help="forget that these tests have passed")


def pytest_configure(config: pytest.Config) -> None:
    if hasattr(config, "workerinput"):
        config.pluginmanager.register(Selection(config.workerinput["passed"]))
        return
    try:
        keeper = Keeper(config)
    except Refused as refusal:
        raise pytest.UsageError(str(refusal)) from None
    config.pluginmanager.register(keeper)
    config.pluginmanager.register(keeper.selection)


class Selection:
    """In whichever process collects the tests."""

    def __init__(self, passed: Iterable[str]) -> None:
        self.passed = set(passed)
        self.found: dict[str, list[str]] = {"marked": [], "left out": []}

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> Generator[None]:
        self.found["marked"] = [x.nodeid for x in items if x.get_closest_marker("verify")]
        yield  # to -m and -k
        done = [item for item in items if item.nodeid in self.passed]
        items[:] = [item for item in items if item.nodeid not in self.passed]
        config.hook.pytest_deselected(items=done)
        self.found["left out"] = [item.nodeid for item in done]
        getattr(config, "workeroutput", {})["found"] = self.found


class Keeper:
    """In the process that hears of every outcome."""

    def __init__(self, config: pytest.Config) -> None:
        root = config.rootpath
        self.config, self.log = config, work_folder(root) / "verify.jsonl"
        self.commit = head(root)
        self.codes: dict[str, Code] = {}
        self.good = {
            entry["test"]: entry
            for entry in outcomes.passed(self.log)
            if entry["code"] == self._code(entry["test"]).fingerprint
        }
        self.selection = Selection(() if config.getoption("fresh") else self.good)
        self.reports: dict[str, list[pytest.TestReport]] = defaultdict(list)
        self.now: dict[str, str] = {}
        self.last_lines: list[str] = []

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["passed"] = sorted(self.selection.passed)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self.selection.found = getattr(node, "workeroutput", {}).get("found", self.selection.found)

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: Sequence[str]) -> None:
        self._forget(ids)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        if not self.config.option.collectonly:
            self._forget([item.nodeid for item in session.items])

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        test = report.nodeid
        self.reports[test].append(report)
        if report.when in (
            "setup",
            "call",
        ):  # What ends a test is its teardown, or a worker's crash.
            return
        reports = self.reports.pop(test)
        outcome = "outdated" if self._code(test).has_changed() else _outcome(reports)
        entry = self._entry(test, outcome, sum(each.duration for each in reports))
        if printed := report.capstdout:  # That of the teardown has every phase's.
            entry["printed"] = printed[-MOST_PRINTED:]
        outcomes.append(self.log, entry)
        self.now[test] = outcome
        if outcome in outcomes.GOOD:
            self.good[test] = entry

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        earlier = len(self.selection.found["left out"])
        if earlier and session.exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
            session.exitstatus = pytest.ExitCode.OK
        counts = Counter("passed" if x in outcomes.GOOD else x for x in self.now.values())
        self.last_lines = [
            f"{counts['passed']} passed now and {earlier} earlier, with those that failed as "
            f"expected. {counts['failed']} failed, and {counts['skipped']} were skipped.",
            self._verdict(session),
        ]

    def pytest_unconfigure(self) -> None:
        if not self.config.option.collectonly:
            print(*self.last_lines, sep="\n")

    def _verdict(self, session: pytest.Session) -> str:
        option, marked = self.config.option, self.selection.found["marked"]
        if any(code.has_changed() for code in self.codes.values()):
            return "The whole has NOT passed: the code changed during the run. Run it again."
        narrowed = option.ignore or option.ignore_glob or getattr(option, "lf", False)
        if narrowed or self.config.args_source is pytest.Config.ArgsSource.ARGS:
            return "That was a part. Run it without ONLY to see whether the whole has passed."
        if left := sum(test not in self.good for test in marked):
            return f"The whole has NOT passed: {left} of {len(marked)} tests have yet to."
        if session.exitstatus or not marked:
            return "The whole has NOT passed: see above."
        changes = any(code.uncommitted for code in self.codes.values())
        return (
            f"The whole has passed: all {len(marked)} tests, on the code of commit "
            f"{self.commit[:7]}{' with uncommitted changes' * changes}."
        )

    def _forget(self, tests: Sequence[str]) -> None:
        """Before any runs again, so that a fresh run can be resumed too."""
        if known := [test for test in tests if test in self.good and test not in self.now]:
            outcomes.append(self.log, *(self._entry(test, "forgotten", 0) for test in known))
            for test in known:
                del self.good[test]

    def _code(self, test: str) -> Code:
        if (file := test.partition("::")[0]) not in self.codes:
            root = self.config.rootpath
            others = {str(path.relative_to(root)) for path in root.glob("tests/**/test_*.py")}
            unread = (
                f":(exclude,literal){path}" for path in sorted(others - _imported(root, file))
            )
            self.codes[file] = Code.at(
                root, *TESTED, *ALSO_READ.get(file, ()), *unread, about=False
            )
        return self.codes[file]

    def _entry(self, test: str, outcome: str, seconds: float) -> outcomes.Entry:
        code = self._code(test)
        return {
            "test": test,
            "outcome": outcome,
            "seconds": round(seconds, 2),
            "commit": code.commit + "+uncommitted" * bool(code.uncommitted),
            "code": code.fingerprint,
            "ended": datetime.now(UTC).isoformat(timespec="seconds"),
        }


def _imported(root: Path, file: str) -> set[str]:
    """This file, and the files of tests that it or any helper of the tests imports."""
    helpers = [path for path in root.glob("tests/**/*.py") if not path.name.startswith("test_")]
    found, waiting = {file}, [root / file, *helpers]
    while waiting:
        text = path.read_text("utf-8") if (path := waiting.pop()).exists() else ""
        for line in re.findall(r"^\s*(?:from|import) .*", text, re.M):
            for name in re.findall(r"\btest_\w+", line):
                new = {
                    str(each.relative_to(root)) for each in root.glob(f"tests/**/{name}.py")
                } - found
                found |= new
                waiting += [root / each for each in new]
    return found


def _outcome(reports: Sequence[pytest.TestReport]) -> str:
    if any(report.failed for report in reports):
        return "failed"
    if skipped := [report for report in reports if report.skipped]:
        return "xfailed" if hasattr(skipped[0], "wasxfail") else "skipped"
    return "passed" if any(report.when == "call" for report in reports) else "skipped"
