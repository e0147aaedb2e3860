"""A folder from which an interrupted run goes on: one file per chain, each replaced whole."""

import json
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesedu.data.writing import replacing, write_text
from bayesedu.errors import InputError

SECONDS = (
    5.0  # between saves, unless saving is so slow that it would take over a twentieth of the run
)
SHARED = -1  # the place among the chains of what they all start from
CHANGES = {
    "data": "the data have",
    "model": "the model has",
    "sampling": "the sampling settings have",
    "version": "the version of bayesedu has",
}

type Entry = tuple[dict[str, Any], dict[str, np.ndarray]]  # a chain's progress, and its arrays


class Checkpoint:
    """In place of a folder it can keep chains in `memory`. With neither, it saves nothing."""

    def __init__(self, folder: Path | None = None, memory: dict[int, Entry] | None = None) -> None:
        self.folder, self.memory = folder, memory
        self._own: set[int] = set()  # the chains that this run has saved
        self.record: dict[str, Any] = {}
        self._due: dict[int, float] = {}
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

    def is_due(self, chain: int) -> bool:
        now = time.perf_counter()
        return self.folder is not None and now > self._due.setdefault(chain, now + SECONDS)

    def save(
        self, chain: int, progress: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self._own.add(chain)
        if self.folder is None:
            if self.memory is not None:
                self.memory[chain] = dict(progress), {k: np.array(x) for k, x in arrays.items()}
            return
        began = time.perf_counter()
        contents: dict[str, Any] = {
            "progress": json.dumps({**progress, "seconds": self.seconds}),
            **arrays,
        }
        with replacing(self.folder / f"chain_{chain}.npz") as partial, partial.open("wb") as file:
            np.savez(file, **contents)
        now = time.perf_counter()
        self._due[chain] = now + max(SECONDS, 20 * (now - began))

    def load(self, chain: int) -> Entry:
        if self.folder is None:
            return (self.memory or {}).get(chain, ({}, {}))
        if not (path := self.folder / f"chain_{chain}.npz").exists():
            return {}, {}
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)
            progress = json.loads(arrays.pop("progress").item())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise self._damaged(path) from error
        if chain not in self._own:
            self._earlier = max(self._earlier, progress["seconds"])
        return progress, arrays

    @staticmethod
    def _damaged(path: Path) -> InputError:
        return InputError(f"The checkpoint {path} is damaged. Start again, with --overwrite.")


class Compartment(Checkpoint):
    """One of several runs of each chain, which share that chain's entry in a checkpoint."""

    def __init__(self, whole: Checkpoint, name: str) -> None:
        super().__init__()
        self.whole, self.name, self.prefix = whole, name, f"{name}:"

    def is_due(self, chain: int) -> bool:
        return self.whole.is_due(chain)

    def save(
        self, chain: int, progress: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        of_all, saved = self.whole.load(chain)
        others = {key: x for key, x in saved.items() if not key.startswith(self.prefix)}
        own = {self.prefix + key: x for key, x in arrays.items()}
        self.whole.save(chain, of_all | {self.name: dict(progress)}, others | own)

    def load(self, chain: int) -> Entry:
        of_all, saved = self.whole.load(chain)
        own = (key for key in saved if key.startswith(self.prefix))
        return of_all.get(self.name, {}), {key.removeprefix(self.prefix): saved[key] for key in own}


def require_same(then: Mapping[str, Any], now: Mapping[str, Any], what: str) -> None:
    for key, change in CHANGES.items():
        if then.get(key) != now[key]:
            raise InputError(
                f"The run cannot be resumed: {change} changed since {what} was written. Undo the "
                "change, or start again with --overwrite in place of --resume."
            )


def discard(folder: Path) -> None:
    """Remove a checkpoint, and nothing else that the folder may hold."""
    for pattern in ("run.json", "chain_*.npz", ".*.partial"):
        for path in folder.glob(pattern):
            path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
