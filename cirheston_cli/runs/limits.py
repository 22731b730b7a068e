"""What this machine allows a process: processor time, memory and disk."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def cpu_quota() -> float:
    """In cores; infinite if there is none."""
    quotas = [math.inf]
    for folder in _cgroups("cpu"):
        # Version 2 of control groups has both numbers in one file, and version 1 has two files.
        with suppress(OSError, ValueError):
            quota, period = (folder / "cpu.max").read_text().split()
            quotas.append(int(quota) / int(period))
        with suppress(OSError, ValueError):
            quota = (folder / "cpu.cfs_quota_us").read_text()
            period = (folder / "cpu.cfs_period_us").read_text()
            quotas.append(int(quota) / int(period))
    # A quota of -1 means that there is none.
    return min(quota for quota in quotas if quota > 0)


def free_memory() -> float:
    """In bytes: the least that the machine, the container and `ulimit` leave this process."""
    limits, mapped, resident = [math.inf], 0, 0
    with suppress(OSError, ValueError, AttributeError):
        page = os.sysconf("SC_PAGE_SIZE")
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()) - resident)
    with suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, resident)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - used)
    return max(min(limits), 0)


def free_disk(folder: Path) -> float:
    for place in (folder.absolute(), *folder.absolute().parents):
        with suppress(OSError):
            return shutil.disk_usage(place).free
    return math.inf


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders whose limits bind this process, in version 1 or 2 of control groups."""
    root_in_version_2, root_in_version_1 = CGROUPS, CGROUPS / controller
    yield root_in_version_2
    yield root_in_version_1
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            root = root_in_version_1 if controllers else root_in_version_2
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                yield root / group
