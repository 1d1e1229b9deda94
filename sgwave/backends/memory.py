"""How much host memory this process may still take."""

from pathlib import Path

import psutil

_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def host_memory() -> int:
    """Available bytes, within the limits of the container and of `ulimit -v`."""
    free = psutil.virtual_memory().available
    for limit, statistics, key in _CGROUP_FILES:
        try:
            allowed = int(Path(limit).read_text())
            used = dict(line.split() for line in Path(statistics).read_text().splitlines())[key]
            free = min(free, allowed - int(used))
        except (OSError, ValueError, KeyError):
            continue  # no such limit here
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (allowed := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, allowed - process.memory_info().vms)
    return max(0, int(free))
