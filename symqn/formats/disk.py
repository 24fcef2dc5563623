"""The one place where bytes are read and written."""

import codecs
import io
import os
import re
import secrets
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from symqn.errors import ModelError
from symqn.runtime.budget import overrides, require

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FALLBACK = "symqn-windows-1252"
_DESCRIPTOR = re.compile(r"(/dev|/proc/(?P<process>[0-9]+)(/task/[0-9]+)?)/fd/[0-9]+")
_WINDOWS_DEVICE = re.compile(r"\\\\\.\\(?![A-Za-z]:\\)")  # NUL is \\.\NUL in full
_MOST_LINKS = 40
_MEMORY_PER_BYTE = 50  # of TOML, JSON or XML with short values, once each is an object
_LEAST_MEMORY_PER_BYTE = 4  # for the bytes, their text, and the parser's two copies of that
_START_OF_SAVED = re.compile(
    rb'format = 1\n(\w+ = \S+\n)*\n\[|<\?xml .*\n<model .*"JMTmodel.xsd">\n  <parameters>\n'
)
_BLOCK = 2**20
_LONGEST_LINE = 2**22


def require_memory(size: int, advice: str = "") -> None:
    """Refuse to parse `size` bytes at once, if that may take more memory than is allowed."""
    require("megabytes", size * _MEMORY_PER_BYTE / 1e6, "reading the file", advice)


def _whole(file: io.BufferedReader) -> bytes:
    """All of a file. A stream has no size to ask for, and may never end.

    What `save` wrote must open again. So unless the caller has set the limit, a file that starts
    like a saved one is refused only where even its text would not fit.
    """
    size = os.fstat(file.fileno()).st_size
    if size and "megabytes" not in overrides() and _START_OF_SAVED.match(file.peek()):
        require("megabytes", size * _LEAST_MEMORY_PER_BYTE / 1e6, "reading the file")
        return file.read(size)
    require_memory(size)
    data = bytearray()
    while block := file.read(_BLOCK):
        data += block
        require_memory(len(data))
    return bytes(data)


@contextmanager
def open_bytes(path: PathLike, *, whole: bool = False) -> Iterator[IO[bytes]]:
    """A file that can be rewound. `whole` says that all of it will be held in memory."""
    try:
        with open(path, "rb") as file:
            if whole or not os.path.isfile(path):
                yield io.BytesIO(_whole(file))
            else:
                yield file
    except OSError as error:
        raise ModelError(f"cannot read it: {error.strerror}") from None


@contextmanager
def _open_text(path: PathLike, *, whole: bool = False) -> Iterator[IO[str]]:
    """A file's text, with any line ends, in UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    with open_bytes(path, whole=whole) as file:
        encoding = _encoding(file)
        file.seek(0)
        try:
            with io.TextIOWrapper(
                file, encoding, _FALLBACK if "utf-8" in encoding else "strict"
            ) as text:
                yield text
        except UnicodeError:
            raise ModelError("it is not text in a known encoding; save it as UTF-8") from None


def read_lines(path: PathLike) -> Iterator[str]:
    """A file's lines, in constant memory."""
    with _open_text(path) as file:
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise ModelError(f"it has a line of over {_LONGEST_LINE:,} letters, so is no table")
            yield line


def read_text(path: PathLike) -> str:
    with _open_text(path, whole=True) as file:
        text = file.read()
    if "\0" in text:
        raise ModelError("it is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _encoding(file: IO[bytes]) -> str:
    start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) // 4:
        if start[1::2].count(0) > start[::2].count(0):
            return "utf-16-le"
        return "utf-16-be"
    return "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8. Western text has no long runs of such bytes."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    run = error.object[error.start : error.start + 3].decode("cp1252", "replace")
    if not any(map(str.isascii, run[:2])) and not (run[:2].isalpha() and run[2:].isascii()):
        warnings.warn(
            "a file is not UTF-8 and was read as Windows-1252; "
            "if names look wrong, save it as UTF-8",
            stacklevel=1,
        )
    return run[0], error.start + 1


codecs.register_error(_FALLBACK, _as_windows_1252)


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Write a file completely or, if anything fails, leave what was there.

    A device, a pipe or an open stream such as /dev/stdout is written to, and never replaced.
    """
    data = content.encode() if isinstance(content, str) else content
    try:
        if (stream := _stream(path)) is None:
            _replace(Path(os.path.realpath(path)), data)
        else:
            with stream:
                stream.write(data)
    except OSError as error:
        raise ModelError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def _stream(path: PathLike) -> IO[bytes] | None:
    """What `path` names, opened for writing, unless that is an ordinary file or nothing yet."""
    link = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(link)
        if descriptor := _DESCRIPTOR.fullmatch(f"{os.path.realpath(folder)}/{name}"):
            if descriptor["process"] not in (None, str(os.getpid())) or not os.path.exists(link):
                return open(link, "ab")
            for printed in filter(None, (sys.stdout, sys.stderr)):
                printed.flush()
            return open(int(name), "wb", closefd=False)  # at the place that the stream has reached
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    special = os.path.exists(path) and not os.path.isfile(path)
    if special or _WINDOWS_DEVICE.match(os.path.abspath(path)):
        return open(path, "wb")
    return None


def _replace(target: Path, data: bytes) -> None:
    draft = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.part"
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def make_folder(path: PathLike) -> Path:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise ModelError(f"cannot make the folder {os.fspath(path)}: {error.strerror}") from None
    return Path(path)
