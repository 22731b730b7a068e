"""The one place where a user's file becomes text."""

import json
import logging
import re
import unicodedata
from pathlib import Path

from bs4 import UnicodeDammit

from cirheston_cli.problems import InputError

log = logging.getLogger(__name__)

# It warns of bytes that are no text in words of its own.
logging.getLogger("bs4.dammit").setLevel(logging.ERROR)

MEGABYTE = 2**20

# This mends old Mac line ends, and the invisible characters that come along with pasted text.
_CLEANED = str.maketrans({"\r": "\n", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})
# Pasted text may also bring a Markdown fence, or a terminal's colour codes.
_PASTED = re.compile(r"^```\w* *$|\x1b\[[\d;]*m", re.MULTILINE)


def decoded(data: bytes) -> UnicodeDammit:
    """Unicode if it is valid, or else Excel's Windows-1252.

    The order is fixed on purpose. A statistical detector takes the UTF-8 of `μ: 0.03` for 1252.
    """
    return UnicodeDammit(data, user_encodings=[json.detect_encoding(data), "windows-1252"])


def read_text(path: Path, megabytes: int) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    try:
        with path.open("rb") as file:
            data = file.read(megabytes * MEGABYTE + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > megabytes * MEGABYTE:
        raise InputError(f"{path}: is larger than the limit of {megabytes} MB")
    found = decoded(data)
    text = (found.unicode_markup or "").replace("\r\n", "\n").translate(_CLEANED)
    # Old programs end a file with Ctrl-Z, or pad it with zeros.
    text = unicodedata.normalize("NFC", _PASTED.sub("", text.rstrip("\x1a\x00")))
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file; save it as text, or as .xlsx")
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if not (encoding := str(found.original_encoding).capitalize()).startswith("Utf"):
        log.warning("%s was read as %s. If a name looks wrong, save it as UTF-8.", path, encoding)
    return text


def unreadable(path: Path, error: OSError) -> InputError:
    causes = {FileNotFoundError: "no such file", IsADirectoryError: "is a folder; give a file"}
    cause = causes.get(type(error), f"cannot be read: {error.strerror or error}")
    return InputError(f"{path}: {cause}")
