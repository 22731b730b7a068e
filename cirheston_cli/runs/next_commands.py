"""The commands that a message offers for going on from a folder."""

import os
import shlex
from itertools import count
from pathlib import Path

from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.runs.manifest import Manifest
from cirheston_cli.study.study import Study

# The manifest has this as its command if the run was started from Python.
FROM_PYTHON = "Python"

# Every other kind of study is run again by the command of its own name.
_COMMANDS = {
    "errors": "simulate",
    "paper": "simulate",
    "paper-explained": "simulate",
    "claims": "reproduce --claims",
    "advice": "advise",
}


def command_from(folder: Path, manifest: Manifest, *options: str, file: str = "") -> str:
    """The command that takes its study from the folder, or from this file in it."""
    kind: str = manifest["kind"]
    words = ["cirheston", *_COMMANDS.get(kind, kind).split(), str(folder / file)]
    for plugin in manifest["plugins"].values():
        words += ["--plugin", str(folder / plugin["file"])]
    return shlex.join([*words, *options])


def how_to_finish(folder: Path, manifest: Manifest) -> str:
    # The copy of a function that was made in Python may need names that only its notebook has.
    if manifest["plugins"] and manifest.get("command") == FROM_PYTHON:
        return "To finish it, run its study again from Python, with the same `out`."
    return f"To finish it, run: {command_from(folder, manifest)}"


def how_to_add(folder: Path, manifest: Manifest, stored: Study, wanted: Study) -> list[str]:
    """How to run only the added levels and schemes. It is empty if more than that differs."""
    additions = _additions(stored, wanted)
    if not additions:
        return []
    lines = ["To run only what is new, and then draw it with what the folder has:"]
    folders = [str(folder)]
    siblings = (
        f"{folder.resolve() if folder.name in ('', '..') else folder}-{n}" for n in count(2)
    )
    for options in additions:
        folders.append(next(name for name in siblings if not os.path.lexists(name)))
        if wanted.paths != stored.paths:
            options += ["--paths", str(wanted.paths)]
        lines.append(f"  {command_from(folder, manifest, *options, '--out', folders[-1])}")
    return [*lines, f"  {shlex.join(['cirheston', 'plot', *folders])}"]


def _additions(stored: Study, wanted: Study) -> list[list[str]]:
    """The options of each run that it takes to cover what `wanted` adds to `stored`."""
    stored_names = {scheme.name for scheme in stored.schemes}
    kept = [scheme for scheme in wanted.schemes if scheme.name in stored_names]
    added = [scheme for scheme in wanted.schemes if scheme.name not in stored_names]
    (first, last), (stored_first, stored_last) = wanted.levels, stored.levels
    if not kept or first > stored_first or last < stored_last:
        return []
    if wanted.replace(schemes=kept, levels=stored.levels).identity != stored.identity:
        return []
    additions = []
    if added:
        # A scheme that was made in Python has no file that a command could name.
        if any(not (scheme.is_built_in or scheme.file) for scheme in added):
            return []
        additions.append([*_scheme_options(added), "--levels", f"{first}..{last}"])
    if first < stored_first:
        additions.append(["--levels", f"{first}..{stored_first - 1}"])
    if last > stored_last:
        additions.append(["--levels", f"{stored_last + 1}..{last}"])
    return additions


def _scheme_options(schemes: list[Scheme]) -> list[str]:
    options = []
    for scheme in schemes:
        options += ["--scheme", scheme.name]
        if scheme.file:
            options += ["--plugin", scheme.file]
    return options
