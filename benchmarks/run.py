"""Measure one case in a new process, and write what it prints as its result."""

import ast
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import catalogue, index, printing
from provenance import records
from provenance.code import ROOT, Refused
from provenance.stamp import in_words, stamp


def printed_by(case: str) -> str:
    name, *arguments = case.split(":")
    program = f"from benchmarks.{name} import main; main(*{arguments})"
    lines = []
    with subprocess.Popen(
        [sys.executable, "-u", "-c", program], cwd=ROOT, stdout=subprocess.PIPE, text=True
    ) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode:
        raise SystemExit(f"{case} ended with status {process.returncode}.")
    return "".join(lines).strip()


def without_paths(text: str) -> str:
    """Of a path on this machine, only the last name is left."""
    folders = (re.escape(str(x)) for x in (ROOT, sys.prefix, tempfile.gettempdir(), Path.home()))
    return re.sub(rf"(?<![\w.])(?:{'|'.join(folders)})/(?:[^\s/]+/)*", "", text)


def main(case: str) -> None:
    code, source = catalogue.code_of(case), ROOT / "benchmarks" / f"{catalogue.module_of(case)}.py"
    code.require_committed()
    about = ast.get_docstring(ast.parse(source.read_text("utf-8")))
    body = without_paths(printed_by(case))
    written = stamp(code)
    page = f"# {case}\n\n{about}\n\nMeasured {in_words(written)}, by `make bench ONLY={case}`.\n"
    with records.replacing(catalogue.folder_of(case)) as folder:
        (folder / "README.md").write_text(f"{page}\n{body}\n", "utf-8")
        records.write(folder, written, finished=printing.NOT_MEASURED not in body)
    index.write(catalogue.RESULTS)


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except Refused as refusal:
        sys.exit(f"{sys.argv[1]}: {refusal}")
