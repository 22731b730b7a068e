"""Tells our own figures and reports from a user's files of the same name.

They may be written anywhere, so no manifest can list them. Each carries a seal instead: a comment
with the hash of the rest of the file. Editing the file breaks the seal. A seal may also say how
the file was asked for, so that a later run can make it again in the same way.
"""

import base64
import hashlib
import os
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from cirheston_cli.earlier.manifests import may_lack_a_seal
from cirheston_cli.problems import InputError
from cirheston_cli.runs.files import (
    as_bytes,
    content_of,
    keep_a_copy,
    with_plain_line_ends,
    write_if_changed,
)

# A file has this in place of a request unless it shows the run in whose folder it was written.
OF_ANOTHER_SOURCE = b"another source"
NOT_OURS = "was not written by cirheston, or was edited since"

_WORDS = b"cirheston seal "
# The request follows the hash, in base 64 and in brackets.
_TEXT = _WORDS + rb"[0-9a-f]{32}(?: \[((?:[A-Za-z0-9+/=]{4})+)\])?"
# The seal is a comment in HTML or SVG, a comment in PDF, or a chunk of text in PNG.
_FORMS = b"<!-- " + _TEXT + b" -->\n", b"% " + _TEXT + b"\n", b".{4}tEXtComment\0" + _TEXT + b".{4}"
_SEAL = re.compile(b"|".join(_FORMS), re.DOTALL)
_PNG_START, _PNG_END_BYTES = b"\x89PNG", 12


def sealed(content: bytes, request: bytes = b"") -> bytes:
    """A page or a figure, with its seal in a place where every viewer ignores it."""
    seal = _WORDS + hashlib.sha256(content + request).hexdigest()[:32].encode()
    seal += b" [" + base64.b64encode(request) + b"]" if request else b""
    if content.startswith(_PNG_START):
        text = b"Comment\0" + seal
        checksum = zlib.crc32(b"tEXt" + text)
        chunk = struct.pack(">I", len(text)) + b"tEXt" + text + struct.pack(">I", checksum)
        return content[:-_PNG_END_BYTES] + chunk + content[-_PNG_END_BYTES:]
    if content.startswith(b"%PDF"):
        # Just before this word, a comment moves nothing that the file's index points to.
        body, word, end = content.rpartition(b"startxref")
        return body + b"% " + seal + b"\n" + word + end
    return content + b"<!-- " + seal + b" -->\n"


def request_of(path: Path) -> bytes | None:
    """What an unbroken seal says, which is empty for a plain figure. Any other file has None."""
    content = content_of(path) or b""
    if not (found := re.search(_TEXT, content)):
        return None
    with suppress(ValueError):
        request = base64.b64decode(found[1] or b"")
        for one in (content, with_plain_line_ends(content)):
            if sealed(_SEAL.sub(b"", one), request) == one:
                return request
    return None


def may_write(path: Path) -> bool:
    """Whether nothing of a user's would be lost by writing there."""
    if (content := content_of(path)) is None:
        return not os.path.lexists(path)
    if _WORDS in content:
        return request_of(path) is not None
    return not content or may_lack_a_seal(path)


def require_writable(path: Path) -> None:
    if not may_write(path):
        raise InputError(f"{path}: {NOT_OURS}; move it, or choose another --out")


def write_sealed(path: Path, content: bytes | str, request: bytes = b"") -> None:
    require_writable(path)
    if (earlier := content_of(path)) and _WORDS not in earlier:
        keep_a_copy(path, earlier)
    write_if_changed(path, sealed(as_bytes(content), request))
