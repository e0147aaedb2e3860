"""The log of the long tests: a line of JSON for each, added the moment that it ends."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

GOOD = ("passed", "xfailed")

type Entry = dict[str, Any]


def append(log: Path, *entries: Entry) -> None:
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("ab+") as file:
        file.seek(max(0, file.tell() - 1))
        cut_short = file.read(1) not in b"\n"
        file.write(("\n" * cut_short + "".join(f"{json.dumps(x)}\n" for x in entries)).encode())
        file.flush()
        os.fsync(file.fileno())


def passed(log: Path) -> list[Entry]:
    """For each test and each version of its code, the last entry, if that is a good one."""
    last = {}
    for line in log.read_text("utf-8").splitlines() if log.exists() else ():
        with suppress(ValueError):  # a line that was cut short
            entry = json.loads(line)
            last[entry["test"], entry["code"]] = entry
    return [entry for entry in last.values() if entry["outcome"] in GOOD]
