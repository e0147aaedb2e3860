"""From which commit, when and on what processor a result was made."""

import os
import platform
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import TypedDict

from .code import Code


class Stamp(TypedDict):
    commit: str
    code: str  # its fingerprint
    date: str
    processor: str


def stamp(code: Code) -> Stamp:
    """For work on this code that has just ended."""
    code.require_committed()
    code.require_unchanged()
    today = datetime.now(UTC).date().isoformat()
    return Stamp(commit=code.commit, code=code.fingerprint, date=today, processor=processor())


def in_words(made: Stamp) -> str:
    return f"at commit {made['commit'][:7]} on {made['date']}, on {made['processor']}"


def cores() -> list[int]:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def processor() -> str:
    count = f"{len(cores())} core{'s' * (len(cores()) > 1)}"
    if not (file := Path("/proc/cpuinfo")).exists():
        return f"{count} of {platform.machine()}"
    facts = dict(re.findall(r"^(model name|flags)\s*: (.*)", file.read_text(), re.M))
    flags = facts.get("flags", "").split()
    vectors = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "no AVX2"
    return f"{count} of {facts.get('model name', platform.machine())} with {vectors}"
