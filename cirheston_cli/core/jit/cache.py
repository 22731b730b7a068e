"""Keeps compiled kernels on disk, where they can neither go stale nor be loaded when damaged.

numba's cache notices an edit only in the file that defines a kernel, not in its helpers. So the
cache folder is named after a hash of the whole core. numba also runs whatever machine code it
finds there, so each kernel has a folder of its own with a checksum of its files. And when two kinds
of processor write to one index at once, it can pair the name of one with the code of the other. So
each kind has its own folders.
"""

import hashlib
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target

_CHECKSUM_FILE = "checksum"


def load_or_build(
    source_hash: str, name: str, build: Callable[[bool], Any], on_missing: Callable[[], None]
) -> Any:
    """`build` is told whether numba may use its cache. Only one thread may be in here."""
    folder = _sound_folder(source_hash, name)
    if folder is None or not _numba_files(folder):
        on_missing()
    if folder is None:
        return build(False)
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        built = build(True)
    except Exception:
        # A full disk costs a compilation, not the run.
        shutil.rmtree(folder, ignore_errors=True)
        return build(False)
    finally:
        config.CACHE_DIR = users_folder
    with suppress(OSError):
        if not _is_sealed(folder):
            (folder / _CHECKSUM_FILE).write_bytes(_checksum(folder))
    return built


def _sound_folder(source_hash: str, name: str) -> Path | None:
    """The kernel's folder, emptied if it is damaged. None if it cannot be written to."""
    try:
        folder = _root() / "cirheston" / f"{source_hash}-{_target()}" / name
        if _numba_files(folder) and not _is_sealed(folder):
            shutil.rmtree(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _target() -> str:
    """Names the compiler, and the processor and instructions that it compiles for."""
    processor = repr(cpu_target.target_context.codegen().magic_tuple())
    return f"numba{numba.__version__}-{hashlib.sha256(processor.encode()).hexdigest()[:12]}"


def _is_sealed(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM_FILE).read_bytes() == _checksum(folder)
    except OSError:
        return False


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in _numba_files(folder):
        digest.update(path.read_bytes())
    return digest.hexdigest().encode()


def _numba_files(folder: Path) -> list[Path]:
    """numba writes an index, and a file of code for each signature."""
    return sorted(folder.glob("*/*.nb[ic]"))


def _root() -> Path:
    for variable in ("CIRHESTON_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ".cache"
