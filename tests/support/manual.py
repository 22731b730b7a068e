"""Reads the examples of a page of the manual, and compares their output with the real one."""

import re
from typing import NamedTuple

from tests.support.commands import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# A line of just this stands for any number of lines.
LEFT_OUT = "..."


class Block(NamedTuple):
    # This is the prose between the block before and this one.
    lead: str
    language: str
    code: str

    @property
    def file(self):
        """The example that the block shows, if the prose says that it shows one."""
        named = re.search(r"`(examples/\S+)`\s+holds:\s*$", self.lead)
        return named and ROOT / named[1]


def blocks_of(page):
    parts = re.split(r"(?s)```(\w+)\n(.*?)```", page.read_text())
    return list(map(Block, parts[0::3], parts[1::3], parts[2::3]))


def is_shown(printed, shown):
    """Whether the two have the same words, apart from the times and the lines that are left out."""
    parts = re.split(rf"(?m)^{re.escape(LEFT_OUT)}$", _without_times(shown))
    pattern = r"(?:\S+ )*".join(re.escape(_spaced(part)) for part in parts)
    return re.fullmatch(pattern, _spaced(_without_times(printed))) is not None


def _spaced(text):
    """A time's digits change the width of its column, and where the lines break."""
    return "".join(f"{word} " for word in re.sub("--+", "--", text).split())


def _without_times(text):
    text = re.sub(r"[\d.]+(?=\s+s\s+for\s+100,000\s+paths)", "TIME", text)
    text = re.sub(r"(?m)(?<=^# Estimated time: ).*", "TIME", text)
    text = re.sub(r"(?<=# Needs: about )\d+(?= MB of memory)", "SOME", text)
    # In a table of advice, the last column has the seconds.
    return re.sub(r"(?m)^(\S+ +(?:within|not reached) .*\)) +[\d.]+$", r"\1 TIME", text)
