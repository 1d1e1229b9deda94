"""How much host memory this process may still take."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, empty in version 2: the files of the limit, and the statistic of what cannot be reclaimed.
_CONTROLLERS = {"": (("memory.max", "memory.high"), "anon"), "memory": (("memory.limit_in_bytes",), "total_rss")}
_RESOURCES = {"RLIMIT_AS": "vms", "RLIMIT_DATA": "data"}


def _limit(file: Path) -> float:
    try:
        return int(file.read_text())
    except (OSError, ValueError):  # no such file, or "max"
        return float("inf")


@cache
def _limited_groups(membership: Path, mount: Path) -> list[tuple[Path, str]]:
    """The files that limit this process's control group or one above it, as a container or Slurm sets them."""
    try:
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return []
    found = []
    for _, controller, group in lines:
        names, statistic = _CONTROLLERS.get(controller, ((), ""))
        own = Path(group.lstrip("/"))
        files = (mount / controller / folder / name for folder in (own, *own.parents) for name in names)
        found += [(file, statistic) for file in files if _limit(file) < 2**60]
    return found


def _headrooms() -> Iterator[float]:
    yield psutil.virtual_memory().available
    for file, statistic in _limited_groups(_MEMBERSHIP, _MOUNT):
        try:
            used = int(dict(map(str.split, file.with_name("memory.stat").read_text().splitlines()))[statistic])
        except (OSError, ValueError, KeyError):
            used = 0
        yield _limit(file) - used
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        for resource, usage in _RESOURCES.items():
            if (allowed := process.rlimit(getattr(psutil, resource))[0]) != psutil.RLIM_INFINITY:
                yield allowed - getattr(process.memory_info(), usage)


def host_memory() -> int:
    """Available bytes, within the limits of control groups, `ulimit -v` and `ulimit -d`."""
    return max(0, int(min(_headrooms())))
