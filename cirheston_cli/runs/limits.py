"""What this machine allows a process: processor time, memory and disk."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def cpu_quota() -> float:
    """In cores; infinite if there is none."""
    quotas = _of_the_cgroups("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    # A quota of -1 means that there is none.
    return min((quota / period for quota, period in quotas if quota > 0), default=math.inf)


def free_memory() -> float:
    """In bytes: the least that the machine, the container and `ulimit` leave this process."""
    limits, mapped, resident = [math.inf], 0, 0
    with suppress(OSError, ValueError, AttributeError):
        page = os.sysconf("SC_PAGE_SIZE")
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    for [most] in _of_the_cgroups("memory", ["memory.limit_in_bytes"], ["memory.max"]):
        limits.append(most - resident)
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


def _of_the_cgroups(
    controller: str, in_version_1: Sequence[str], in_version_2: Sequence[str]
) -> Iterator[list[int]]:
    """The numbers in these files, for this process's control group and each one above it."""
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            root = CGROUPS / controller if controllers else CGROUPS
            names, own = in_version_1 if controllers else in_version_2, Path(path.lstrip("/"))
            for group in (own, *own.parents):
                # A group without a limit has no such file, or the word "max" in it.
                with suppress(OSError, ValueError):
                    text = " ".join((root / group / name).read_text() for name in names)
                    if numbers := [int(word) for word in text.split()]:
                        yield numbers
