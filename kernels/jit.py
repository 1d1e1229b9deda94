"""The one decorator that compiles a CPU kernel, the notice that it is doing so, and the care of Ctrl-C."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

try:
    from .cache import cache_on_disk
except ImportError:  # it builds on private parts of Numba, which may go

    def cache_on_disk(compiled: Any) -> bool:
        return False


Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, so that failures stay visible.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Numba runs Python code to return an array, and turns a Ctrl-C that it meets there into a `SystemError`."""

    def __call__(self, *arguments: Any) -> Any:
        try:
            return super().__call__(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    """NUMBA_DISABLE_JIT is left to the caller's own functions: some kernels are written in LLVM's instructions."""
    disabled = numba.config.DISABLE_JIT
    numba.config.DISABLE_JIT = False
    try:
        return numba.njit(**_OPTIONS, **options, no_cfunc_wrapper=True)(function)  # no kernel is called from C
    finally:
        numba.config.DISABLE_JIT = disabled


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where some folder is writable. Numba's own cache is the second choice."""
    compiled = _compiled(function)
    with suppress(RuntimeError):  # there is no such folder
        if not cache_on_disk(compiled):
            compiled = _compiled(function, cache=True)
    compiled.__class__ = _Kernel
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A part of a kernel, which Python cannot call. It allocates nothing, so it counts no references either.

    Without those two it compiles in about half the time. The kernels that call it hold its code, also on disk.
    """
    return cast(Function, _compiled(function, no_cpython_wrapper=True, _nrt=False))


@intrinsic  # type: ignore[untyped-decorator]
def borrowed(typing_context: Any, arrays: Any) -> Any:
    """A tuple of arrays as views that count no references. The caller keeps the originals alive.

    Numba counts with atomic instructions at every slice and call. In an inner loop that is slow, and threads that
    share the arrays wait for one another.
    """

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        views = []
        for kind, value in zip(arrays, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            view = context.make_array(kind)(context, builder, value)
            view.meminfo = cgutils.get_null_value(view.meminfo.type)
            views.append(view._getvalue())
        return context.make_tuple(builder, arrays, views)

    return arrays(arrays), emit


def _is_command() -> bool:
    script = Path(getattr(sys.modules.get("__main__"), "__file__", None) or "")
    return (script.parent if script.name == "__main__.py" else script).stem == "sgwave"


def _is_ours(compilation: Any) -> bool:
    return compilation.data["dispatcher"].py_func.__module__.startswith(f"{__package__}.")


class _Notice(event.Listener):  # type: ignore[misc]
    """Numba calls this when the cache misses. It speaks once, on a terminal or under the `sgwave` command."""

    given = False

    def on_start(self, started: Any) -> None:
        if self.given or not _is_ours(started):
            return
        self.given, stream = True, sys.stderr
        if stream is None or stream.closed or multiprocessing.parent_process() is not None:
            return
        if stream.isatty() or _is_command():
            kept = started.data["dispatcher"].stats.cache_path is not None
            later = "later runs reuse them" if kept else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            print(f"sgwave: compiling CPU kernels, which takes some seconds; {later}", file=stream, flush=True)

    def on_end(self, ended: Any) -> None:
        """Nothing more to say."""


class _Interrupts(event.Listener):  # type: ignore[misc]
    """LLVM hands its code to a Python callback, where a KeyboardInterrupt is dropped. This raises it again."""

    _outermost: Any = None  # the compilation that is watched
    _was_interrupted = False

    def _on_signal(self, *_: Any) -> None:
        self._was_interrupted = True
        raise KeyboardInterrupt

    def on_start(self, started: Any) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and _is_ours(started) and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._outermost, self._was_interrupted = started.data, False
            signal.signal(signal.SIGINT, self._on_signal)

    def on_end(self, ended: Any) -> None:
        if ended.data is self._outermost:
            self._outermost = None
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._was_interrupted:
                raise KeyboardInterrupt


class _JitEnabled(event.Listener):  # type: ignore[misc]
    """Numba compiles its own versions of NumPy's functions on demand, and NUMBA_DISABLE_JIT would stop that."""

    _outermost: Any = None  # the compilation for which the setting is lifted

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and numba.config.DISABLE_JIT:
            self._outermost = started.data
            numba.config.DISABLE_JIT = False

    def on_end(self, ended: Any) -> None:
        if ended.data is self._outermost:
            self._outermost = None
            numba.config.DISABLE_JIT = True


event.register("numba:compile", _JitEnabled())
event.register("numba:compile", _Notice())
event.register("numba:compile", _Interrupts())
