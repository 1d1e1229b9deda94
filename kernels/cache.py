"""Compiled kernels on disk. An entry that is damaged, stale or out of reach only costs its compilation.

Numba's own files are an index, written first, and numbered entries that nothing checks. After a failed write, or two
at once, the index names the code of another source or signature. Here each entry is one file that vouches for itself.
"""

import hashlib
import inspect
import pickle
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


@cache
def _sources(module: Path) -> list[bytes]:
    """The digest of a module and of those that it imports, since a kernel holds the code of its helpers."""
    content = module.read_bytes()
    imported = re.findall(rb"^from \.(\w+) import", content, re.MULTILINE)
    return [_digest(content), *(digest for name in imported for digest in _sources(module.with_stem(name.decode())))]


_BUILT_WITH = (numba.__version__, llvmlite.__version__, np.__version__)


class _Entries:
    """The files of one function. Numba's `key` holds the signature, the processor and the function's bytecode.

    A file is a seal and then the code. The seal is a digest of the code, the key and the `origin`.
    """

    def __init__(self, folder: Path, name: str, origin: object) -> None:
        self._folder = folder
        self._name = name
        self._origin = origin

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{_digest(repr(key).encode()).hex()[:16]}.kernel"

    def _seal(self, key: object, code: bytes) -> bytes:
        return _digest(repr((self._origin, key)).encode() + code)

    def load(self, key: object) -> Any:
        """What was saved under the key, or None."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        size = hashlib.sha256().digest_size
        seal, code = content[:size], content[size:]
        return pickle.loads(code) if seal == self._seal(key, code) else None

    def save(self, key: object, compiled: Any) -> None:
        """Write beside the file and rename, so that other processes never see half of it."""
        code = dumps(compiled)
        draft = self._folder / f"{secrets.token_hex(8)}.part"
        try:
            draft.write_bytes(self._seal(key, code) + code)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Delete every entry, as Numba asks before it recompiles."""
        for path in self._folder.glob(f"{self._name}.*.kernel"):
            path.unlink(missing_ok=True)


@cache
def _methods(kind: type) -> dict[str, int]:
    """How many arguments each public method takes."""
    public = {name: method for name, method in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}
    return {name: len(inspect.signature(method).parameters) for name, method in public.items()}


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` sets, with other files. It raises `RuntimeError` if no folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if _methods(type(self._cache_file)) != _methods(_Entries):  # type: ignore[has-type, arg-type]
            raise TypeError("Numba asks other things of its files than _Entries offers")
        origin = (_BUILT_WITH, function.__module__, _sources(Path(function.__code__.co_filename)))
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base, origin)

    def save_overload(self, *arguments: Any) -> None:
        """A full disk or another user's folder is no reason to stop."""
        with suppress(OSError):
            super().save_overload(*arguments)


def cache_on_disk(compiled: Any) -> bool:
    """Give a dispatcher these files, unless the private parts of Numba that they fit into have changed."""
    if not hasattr(compiled, "_cache"):
        return False
    try:
        compiled._cache = _KernelCache(compiled.py_func)
    except (AttributeError, TypeError):
        return False
    return True
