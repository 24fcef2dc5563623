"""The one place where bytes are read and written."""

import codecs
import io
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from symqn.errors import ModelError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FALLBACK = "symqn-windows-1252"


@contextmanager
def open_bytes(path: PathLike) -> Iterator[IO[bytes]]:
    try:
        with open(path, "rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read())
    except OSError as error:
        raise ModelError(f"cannot read it: {error.strerror}") from None


@contextmanager
def open_text(path: PathLike) -> Iterator[IO[str]]:
    """A file's text, with any line ends, in UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    with open_bytes(path) as file:
        encoding = _encoding(file)
        file.seek(0)
        try:
            with io.TextIOWrapper(
                file, encoding, _FALLBACK if "utf-8" in encoding else "strict"
            ) as text:
                yield text
        except UnicodeError:
            raise ModelError("it is not text in a known encoding; save it as UTF-8") from None


def read_text(path: PathLike) -> str:
    with open_text(path) as file:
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
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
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
    """Write a file completely or, if anything fails, leave what was there."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(data)
            return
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
    except OSError as error:
        raise ModelError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def make_folder(path: PathLike) -> Path:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise ModelError(f"cannot make the folder {os.fspath(path)}: {error.strerror}") from None
    return Path(path)
