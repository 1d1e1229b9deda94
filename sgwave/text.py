"""The one place where a user's file becomes bytes and text."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

_PIECE = 2**20  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def within_memory(source: object) -> Iterator[None]:
    """Input within the stated limits can still be too much for a process with capped memory."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{source}: too large for the memory that this process may take") from None


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The file's content, unless it is larger than allowed."""
    try:
        with path.open("rb") as file:
            size, pieces = path.stat().st_size, []
            while size <= most_bytes and (piece := file.read(_PIECE)):  # a pipe states no size
                pieces.append(piece)
                size = max(size, len(pieces) * _PIECE - _PIECE + len(piece))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if size > most_bytes:
        raise InputError(f"{path}: the file is larger than the {most_bytes >> 20} MB allowed")
    return b"".join(pieces)


def decode(content: bytes, path: Path) -> str:
    """UTF-8, or what a byte-order mark or zero bytes show. All line endings become newlines."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not valid {encoding.removesuffix('-sig')}; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text."""
    return decode(read_bytes(path, most_bytes), path)
