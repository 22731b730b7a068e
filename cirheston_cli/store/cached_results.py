"""What a run computed or decided without sampling. Each result is a JSON file under facts/."""

import functools
import json
import logging
from pathlib import Path
from typing import Any, NamedTuple

from cirheston_cli import __version__
from cirheston_cli.core.jit.compiler import hash_of_files
from cirheston_cli.study.identity import digest

log = logging.getLogger(__name__)

# Every cached result is computed by the code in these folders.
_COMPUTING_CODE = ("core/**/*.py", "contracts/*.py", "analysis/**/*.py", "paper/*.py")


class CachedResult(NamedTuple):
    value: Any
    # This is the version of the method that computed it.
    method: str | None


@functools.cache
def current_method() -> str:
    """It follows from the source, so that nobody can forget to raise it after a correction."""
    return f"{__version__}+{hash_of_files(*_COMPUTING_CODE)}"


def cached_path(folder: Path, name: str) -> Path:
    return folder / "facts" / f"{name}.json"


def cached_content(study_hash: str, value: Any) -> str:
    stored = {"checksum": digest([study_hash, value]), "method": current_method(), "value": value}
    return json.dumps(stored, sort_keys=True) + "\n"


def read_cached(folder: Path, study_hash: str) -> dict[str, CachedResult]:
    results = {}
    for path in sorted(folder.glob("facts/*.json")):
        try:
            stored = json.loads(path.read_bytes())
            is_sound = stored["checksum"] == digest([study_hash, stored["value"]])
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            is_sound = False
        if is_sound:
            results[path.stem] = CachedResult(stored["value"], stored.get("method"))
        else:
            log.warning("%s is damaged, and counts as missing.", path)
    return results
