"""Files as they arrive: on disk, compressed, or in an archive beside other files."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from bayesedu.errors import InputError, listing, suggestion
from . import limits

COMPRESSED = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")
TARS = (".tar", ".tgz")
MOST_LAYERS = 3
CHUNK = 2**22
PAPERWORK = re.compile(
    r"(?:^|_)(?:read_?me|code_?book|licen[cs]e|citation|dictionary|documentation|metadata|manifest"
    r"|changelog|questionnaire|notes)(?:_|$)"
)

type Folder = Mapping[str, Callable[[], bytes]]  # how to get each file, by its name


class File(NamedTuple):
    """A file with its compression undone."""

    name: str
    content: bytes

    @property
    def suffix(self) -> str:
        return suffix_of(self.name)


def plain_name(name: str) -> PurePosixPath:
    """Less any ending that stands for compression."""
    path = PurePosixPath(name)
    while path.suffix.lower() in COMPRESSED:
        path = path.with_suffix("")
    return path


def suffix_of(name: str) -> str:
    return plain_name(name).suffix.lower()


def read_bytes(path: Path, most: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
        if path.stat().st_size > most:
            raise InputError(f"{path.name} is over {most // 2**20:,} MB, which is the limit.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error


def folder_of(path: Path) -> Folder:
    """The files that lie beside this one."""
    try:
        files = sorted(path.parent.iterdir())
    except OSError:
        files = []
    return {each.name: partial(read_bytes, each, limits.MOST_BYTES) for each in files}


def unpacked(name: str, content: bytes) -> File:
    """Compression is known by its first bytes: browsers undo it and keep the name, and R hides it."""
    for _ in range(MOST_LAYERS + 1):
        if not (opener := _opener(content, name)):
            return File(name, content)
        content = _measured(opener, content)
    raise ValueError(f"it is compressed more than {MOST_LAYERS} times over")


def _opener(content: bytes, name: str) -> Callable[[io.BytesIO], Any] | None:
    if content.startswith(b"\x1f\x8b"):
        return gzip.open
    if re.match(rb"BZh\d(?:1AY&SY|\x17rE8P)", content):
        return bz2.open
    if content.startswith(b"\xfd7zXZ\0") or (content[:3] == b"]\0\0" and name[-3:] == ".xz"):
        return lzma.open
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", content):
        return _open_zstandard
    return None


def _open_zstandard(stream: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(stream, "zstd")


def _measured(opener: Callable[[io.BytesIO], Any], content: bytes) -> bytes:
    """What it unpacks to, whose size is measured before any of it is kept."""
    size = 0
    with opener(io.BytesIO(content)) as stream:
        while chunk := stream.read(CHUNK):
            limits.require_bytes(size := size + len(chunk))
    with opener(io.BytesIO(content)) as stream:
        return stream.read(size)


def members(file: File) -> Folder | None:
    """The files in an archive, less those that the system hid there. None if it is no archive."""
    found: dict[str, Callable[[], bytes]]
    if file.suffix == ".zip":
        archive = zipfile.ZipFile(io.BytesIO(file.content))
        entries = (each for each in archive.infolist() if not each.is_dir())
        found = {each.filename: partial(_from_zip, archive, each) for each in entries}
    elif file.suffix in TARS:
        tar = tarfile.TarFile(fileobj=io.BytesIO(file.content))
        found = {each.name: partial(_from_tar, tar, each) for each in tar if each.isfile()}
    else:
        return None
    hidden = re.compile(r"(?:^|/)(?:__MACOSX/|\._|\.DS_Store$|~\$)")
    return {name.removeprefix("./"): get for name, get in found.items() if not hidden.search(name)}


def _from_zip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    limits.require_bytes(entry.file_size)
    if entry.flag_bits & 1:
        raise InputError("it has a password. Unpack it, and name the file that was inside.")
    try:
        with archive.open(entry) as stream:
            return stream.read(entry.file_size)  # and no more, whatever the entry really holds
    except NotImplementedError as error:
        raise InputError(
            "it is compressed in an unusual way. Unpack it, and name the file that was inside."
        ) from error


def _from_tar(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> bytes:
    limits.require_bytes(entry.size)
    stream = archive.extractfile(entry)
    return stream.read() if stream else b""


def named_member(folder: Folder, wanted: str | int | None) -> str | None:
    """The file that a name stands for, with or without its folder."""
    key = str(wanted).casefold()
    whole = [name for name in folder if name.casefold() == key]
    found = whole or [name for name in folder if PurePosixPath(name).name.casefold() == key]
    return found[0] if wanted is not None and len(found) == 1 else None


def data_member(folder: Folder, suffixes: Collection[str], wanted: str | int | None) -> str:
    """The one file of data among a README, a codebook and the like."""

    def is_paperwork(name: str) -> bool:
        return bool(PAPERWORK.search(re.sub(r"[\W_]+", "_", plain_name(name).stem.lower())))

    readable = [name for name in folder if suffix_of(name) in suffixes]
    found = [name for name in readable if not is_paperwork(name)] or readable
    if len(folder) == 1:
        return next(iter(folder))
    if len(found) == 1 and suffix_of(str(wanted)) not in suffixes:
        return found[0]
    if not found:
        raise InputError(f"it holds no file of data, only {listing(folder) or 'folders'}.")
    if wanted is not None:
        raise InputError(f'it holds no file "{wanted}". {suggestion(str(wanted), readable)}')
    raise InputError(
        f"it holds several files of data: {listing(found)}. Name the one to read, as in "
        f'sheet = "{found[0]}".'
    )
