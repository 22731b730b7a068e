"""The one place where a user's file becomes text."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from cirheston_cli.problems import InputError

log = logging.getLogger(__name__)

MEGABYTE = 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# This mends old Mac line ends, and the invisible characters that come along with pasted text.
_CLEANED = str.maketrans({"\r": "\n", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})
# Pasted text may also bring a Markdown fence, or a terminal's colour codes.
_PASTED = re.compile(r"^```\w* *$|\x1b\[[\d;]*m", re.MULTILINE)


def read_text(path: Path, megabytes: int) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    limit = megabytes * MEGABYTE
    too_large = InputError(f"{path}: is larger than the limit of {megabytes} MB")
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file")
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise too_large
    text = _decode(data, path).replace("\r\n", "\n").translate(_CLEANED)
    text = text.rstrip("\x1a\x00")  # Old programs end a file with Ctrl-Z, or pad it with zeros.
    text = unicodedata.normalize("NFC", _PASTED.sub("", text))
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file; save it as text")
    if not text.strip():
        raise InputError(f"{path}: is empty")
    return text


def _decode(data: bytes, path: Path) -> str:
    encoding = encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or 0 in data:
            raise InputError(f"{path}: is not a text file, or is cut short") from None
    log.warning("%s was read as Windows-1252. If a name looks wrong, save it as UTF-8.", path)
    # A file that two editors have saved is partly UTF-8, so only its stray bytes are read so.
    # Python decodes each of those to 0xDC00 plus its value.
    stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode(errors="surrogateescape").translate(stray)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    head = data[:200]
    if head.count(0) <= len(head) // 4:
        return "utf-8"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
