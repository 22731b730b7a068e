"""facts/: what a run computed or decided without sampling, one JSON file for each name."""

import json
import logging
from pathlib import Path
from typing import Any

from cirheston_cli.store.files import write_if_changed
from cirheston_cli.store.identity import digest

log = logging.getLogger(__name__)


def read_facts(folder: Path, study_hash: str) -> dict[str, Any]:
    facts = {}
    for path in sorted(folder.glob("facts/*.json")):
        try:
            stored = json.loads(path.read_bytes())
            if stored["checksum"] != digest([study_hash, stored["value"]]):
                raise ValueError
            facts[path.stem] = stored["value"]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            log.warning("%s is damaged, and counts as missing.", path)
    return facts


def write_fact(folder: Path, study_hash: str, name: str, value: Any) -> None:
    stored = {"checksum": digest([study_hash, value]), "value": value}
    write_if_changed(folder / "facts" / f"{name}.json", json.dumps(stored, sort_keys=True) + "\n")
