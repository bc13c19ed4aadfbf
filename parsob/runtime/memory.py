"""How much memory this node can still give, and how much this process has used."""

from __future__ import annotations

import math
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path


def available_bytes() -> int:
    """For all ranks of this node: the least of its free memory and its cgroups' room."""
    free = _fields(Path("/proc/meminfo")).get("MemAvailable")
    rooms = [free * 1024 if free else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    rooms += _cgroup_rooms(Path("/sys/fs/cgroup"), _text(Path("/proc/self/cgroup")))
    return max(min(rooms), 0)


def process_bytes() -> float:
    """For this process alone: the room under `ulimit -v` and `ulimit -d`, or infinity."""
    used, rooms = _fields(Path("/proc/self/status")), [math.inf]
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            rooms.append(limit - 1024 * used.get(name, 0))
    return max(min(rooms), 0)


def peak_bytes() -> int:
    """This process's resident peak."""
    # On Linux getrusage also counts the peak of the process that this one was forked from.
    peak = _fields(Path("/proc/self/status")).get("VmHWM")
    if peak:
        return 1024 * peak
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _cgroup_rooms(mount: Path, membership: str) -> Iterator[int]:
    """SLURM and containers put the limit on an ancestor of the process's own group."""
    for line in membership.splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, limit_name, used_name, prefix = mount, "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            root, prefix = mount / "memory", "total_"
            limit_name, used_name = "memory.limit_in_bytes", "memory.usage_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (root / part for part in (own, *own.parents)):
            limit, used = _text(folder / limit_name).strip(), _text(folder / used_name).strip()
            if limit.isdigit() and used.isdigit():
                stat = _fields(folder / "memory.stat")
                cache = sum(stat.get(prefix + key, 0) for key in ("active_file", "inactive_file"))
                yield int(limit) - int(used) + cache


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _fields(path: Path) -> dict[str, int]:
    rows = (line.split() for line in _text(path).splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
