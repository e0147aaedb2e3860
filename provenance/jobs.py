"""Runs each job whose result is not current, in a process of its own."""

import fcntl
import os
import shutil
import subprocess
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from . import records
from .code import Code, Refused
from .stamp import cores

AGAIN = "again"  # a file in a job's work folder: its result is to be made anew, whatever its record


class Job(NamedTuple):
    name: str
    code: Code
    command: Sequence[str]  # which writes the result
    result: Path
    work: Path


def run(jobs: Sequence[Job], *, fresh: bool = False, at_once: int = 1) -> int:
    """The exit status: 0 if every result is now current. Jobs that run at once divide the cores."""
    if fresh:
        for job in jobs:  # No work is thrown away for a run that cannot start.
            job.code.require_committed()
        for job in jobs:  # all first, so that a fresh run can be resumed too
            _forget(job)
    waiting = [job for job in jobs if (job.work / AGAIN).exists() or not _is_current(job)]
    earlier, problems = len(jobs) - len(waiting), dict[str, str]()
    places = min(at_once, len(waiting), len(cores()))
    running: dict[int, tuple[Job, subprocess.Popen[bytes]]] = {}
    while waiting or running:
        if waiting and len(running) < places:
            job, place = waiting.pop(0), min(set(range(places)) - running.keys())
            try:
                running[place] = job, _start(job, cores()[place::places])
            except Refused as refusal:
                problems[job.name] = f"not started: {refusal}"
            continue
        time.sleep(0.1)
        for place, (job, process) in list(running.items()):
            if process.poll() is not None:
                del running[place]
                if problem := _end(job, process.returncode):
                    problems[job.name] = problem
    print("".join(f"\n{name}: {problem}" for name, problem in problems.items()))
    done = len(jobs) - earlier - len(problems)
    print(f"Of {len(jobs)}: {done} made now, {earlier} up to date, {len(problems)} unfinished.")
    return 1 if problems else 0


def _is_current(job: Job) -> bool:
    return records.is_current(job.result, job.code.fingerprint)


def _lock(job: Job) -> int:
    job.work.parent.mkdir(parents=True, exist_ok=True)
    lock = os.open(f"{job.work}.lock", os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        raise Refused(f"another process is making {job.name}. Wait for it, or end it.") from None
    return lock


def _forget(job: Job) -> None:
    lock = _lock(job)
    shutil.rmtree(job.work, ignore_errors=True)
    job.work.mkdir(exist_ok=True)
    (job.work / AGAIN).touch()
    os.close(lock)


def _start(job: Job, own: list[int]) -> subprocess.Popen[bytes]:
    Code.at(job.code.root, *job.code.paths).require_committed()
    lock = _lock(job)  # The job holds it, since it may outlive this process.
    pin = partial(os.sched_setaffinity, 0, own) if hasattr(os, "sched_setaffinity") else None
    print(f"\n== {job.name}", flush=True)
    try:
        return subprocess.Popen(job.command, cwd=job.code.root, pass_fds=[lock], preexec_fn=pin)
    finally:
        os.close(lock)


def _end(job: Job, status: int) -> str | None:
    """What is wrong, if anything."""
    if status:
        return f"failed with status {status}. Any earlier result is as it was."
    (job.work / AGAIN).unlink(missing_ok=True)
    if records.is_current(job.result, Code.at(job.code.root, *job.code.paths).fingerprint):
        return None
    return "written, but with a part not measured, or from code that has changed since."
