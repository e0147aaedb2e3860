"""A folder from which an interrupted run goes on.

Each chain has a small file with its state, which is replaced whole, and one to which its new draws are
added. The first says how much of the second counts, so a write that is cut short does no harm.
"""

import json
import os
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesedu.data.writing import replacing, write_text, writing
from bayesedu.errors import InputError

SECONDS = 5.0  # between saves, unless saving would then take over a twentieth of the run
SHARED = -1  # the place among the chains of what they all start from
GROWING = (
    "growing"  # in a chain's progress, the arrays that only gain rows while "thin" stays the same
)
CHANGES = {
    "data": "the data have",
    "model": "the model has",
    "sampling": "the sampling settings have",
    "version": "the version of bayesedu has",
}

type Key = int | str  # a chain, or a chain and one of its runs
type Entry = tuple[dict[str, Any], dict[str, np.ndarray]]  # a chain's progress, and its arrays


class Checkpoint:
    """In place of a folder it can keep chains in `memory`. With neither, it saves nothing."""

    def __init__(self, folder: Path | None = None, memory: dict[Key, Entry] | None = None) -> None:
        self.folder, self.memory = folder, memory
        self._own: set[Key] = set()  # the chains that this run has saved
        self._logs: dict[Key, dict[str, Any]] = {}  # what each file of draws holds
        self.record: dict[str, Any] = {}
        self._due: dict[Key, float] = {}
        self._started, self._earlier = time.perf_counter(), 0.0
        if folder is not None and (folder / "run.json").exists():
            try:
                self.record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
            except ValueError as error:
                raise self._damaged(folder / "run.json") from error

    def begin(self, identity: Mapping[str, Any]) -> None:
        """Claim the folder for this run, or check that what it holds is from the same one."""
        if self.record:
            require_same(self.record["identity"], identity, f"the checkpoint in {self.folder}")
        else:
            self.record = {"identity": identity, "thin": 1}
            self.lengthen(1)

    def lengthen(self, thin: int) -> None:
        self.record["thin"] = thin
        if self.folder is not None:
            write_text(self.folder / "run.json", json.dumps(self.record))

    def start_clock(self) -> None:
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Time spent sampling, in this process and before the checkpoint."""
        return self._earlier + time.perf_counter() - self._started

    def is_due(self, chain: Key) -> bool:
        now = time.perf_counter()
        return self.folder is not None and now > self._due.setdefault(chain, now + SECONDS)

    def save(
        self, chain: Key, progress: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self._own.add(chain)
        if self.folder is None:
            if self.memory is not None:
                self.memory[chain] = dict(progress), {k: np.array(x) for k, x in arrays.items()}
            return
        began, head = time.perf_counter(), self.folder / f"chain_{chain}.npz"
        growing = {name: arrays[name] for name in progress.get(GROWING, ())}
        log = self._append(chain, head, progress.get("thin"), growing)
        contents: dict[str, Any] = {name: x for name, x in arrays.items() if name not in growing}
        contents["progress"] = json.dumps({**progress, "seconds": self.seconds, "log": log})
        with replacing(head) as partial, partial.open("wb") as file:
            np.savez(file, **contents)
        if (earlier := self._logs.get(chain, log)["file"]) != log["file"]:
            head.with_name(earlier).unlink(missing_ok=True)
        self._logs[chain], now = log, time.perf_counter()
        self._due[chain] = now + max(SECONDS, 20 * (now - began))

    def load(self, chain: Key) -> Entry:
        if self.folder is None:
            return (self.memory or {}).get(chain, ({}, {}))
        if not (path := self.folder / f"chain_{chain}.npz").exists():
            return {}, {}
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)
            progress = json.loads(arrays.pop("progress").item())
            log = self._logs[chain] = progress.pop("log")
            arrays |= _read(path.with_name(log["file"]), log)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise self._damaged(path) from error
        seconds = progress.pop("seconds")
        if chain not in self._own:
            self._earlier = max(self._earlier, seconds)
        return progress, arrays

    def saved(self) -> list[Key]:
        if self.folder is None:
            return list(self.memory or {})
        names = (path.stem.removeprefix("chain_") for path in self.folder.glob("chain_*.npz"))
        return [name if "_" in name else int(name) for name in names]

    def entries(self, chain: int) -> dict[Key, Entry]:
        """That of a chain, and those of its runs."""
        own = (key for key in self.saved() if str(key).partition("_")[0] == str(chain))
        return {key: self.load(key) for key in own}

    def _append(
        self, chain: Key, head: Path, thin: object, growing: Mapping[str, np.ndarray]
    ) -> dict[str, Any]:
        log: dict[str, Any] = {"file": f"{head.stem}.{thin}.draws", "bytes": 0, "rows": {}}
        if self._logs.get(chain, log)["file"] == log["file"]:
            log = self._logs.get(chain, log)
        if not any(len(x) > log["rows"].get(name, -1) for name, x in growing.items()):
            return log
        path = head.with_name(log["file"])
        with writing(path), path.open("ab") as file:
            file.truncate(log["bytes"])
            for name in sorted(growing):
                np.save(file, growing[name][log["rows"].get(name, 0) :], allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        return log | {"bytes": path.stat().st_size, "rows": {k: len(x) for k, x in growing.items()}}

    @staticmethod
    def _damaged(path: Path) -> InputError:
        return InputError(f"The checkpoint {path} is damaged. Start again, with --overwrite.")


def _read(path: Path, log: Mapping[str, Any]) -> dict[str, np.ndarray]:
    parts: dict[str, list[np.ndarray]] = {name: [] for name in sorted(log["rows"])}
    if parts:
        with path.open("rb") as file:
            while file.tell() < log["bytes"]:
                for own in parts.values():
                    own.append(np.load(file, allow_pickle=False))
    return {name: np.concatenate(own) for name, own in parts.items()}


class Compartment(Checkpoint):
    """One of several runs of each chain, which have their own entries in one checkpoint."""

    def __init__(self, whole: Checkpoint, name: str) -> None:
        super().__init__()
        self.whole, self.suffix = whole, f"_{name.replace(' ', '-')}"

    def is_due(self, chain: Key) -> bool:
        return self.whole.is_due(f"{chain}{self.suffix}")

    def save(
        self, chain: Key, progress: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self.whole.save(f"{chain}{self.suffix}", progress, arrays)

    def load(self, chain: Key) -> Entry:
        return self.whole.load(f"{chain}{self.suffix}")

    def contents(self) -> dict[Key, Entry]:
        """Under their keys in the whole."""
        own = (key for key in self.whole.saved() if f"{self.suffix}_" in f"{key}_")
        return {key: self.whole.load(key) for key in own}


def require_same(then: Mapping[str, Any], now: Mapping[str, Any], what: str) -> None:
    for key, change in CHANGES.items():
        if then.get(key) != now[key]:
            raise InputError(
                f"The run cannot be resumed: {change} changed since {what} was written. Undo the "
                "change, or start again with --overwrite in place of --resume."
            )


def discard(folder: Path) -> None:
    """Remove a checkpoint, and nothing else that the folder may hold."""
    for pattern in ("run.json", "chain_*.npz", "chain_*.draws", ".*.partial"):
        for path in folder.glob(pattern):
            path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
