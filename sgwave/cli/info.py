"""`sgwave info`."""

import platform
from importlib import metadata

from .._version import __version__
from ..backends import HOST, describe_backends
from ..backends.threads import thread_count


def environment() -> dict[str, str]:
    """Versions, back ends and threads."""
    return {
        "sgwave": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        **{name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
        "threads": str(thread_count()),
        "free memory": f"{HOST.free_memory() / 1e9:.1f} GB",
        **{f"backend {name}": state for name, state in describe_backends().items()},
    }


def info() -> None:
    """Show versions, back ends, devices and threads."""
    for name, value in environment().items():
        print(f"{name:14}{value}")
