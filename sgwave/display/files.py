"""Output files that are either whole or untouched."""

import os
import secrets
import shutil
from pathlib import Path

from .. import checks
from ..errors import InputError

PathLike = str | os.PathLike[str]


def output_path(field: str, value: object) -> Path:
    """A place where a file can be written, checked before any work is spent on its content."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        checks.refuse(field, value, "the path of a file")
    path = Path(value)
    if os.path.isdir(path):
        raise InputError(f"{field} is {str(path)!r}, a folder; it must be the path of a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"{field} is {str(path)!r}, but there is no folder {str(path.parent)!r}")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{field} is {str(path)!r}, where writing is not allowed")
    return path


def write_file(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that an interrupt leaves the old content or the new."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe, which a rename would replace
            path.write_bytes(content)
            return
        target = path.resolve()
        draft = target.with_name(f".sgwave-{secrets.token_hex(8)}.part")
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
