"""An INI file, as Python's configparser reads it."""

import configparser
import re
from pathlib import Path

from cirheston_cli.inputs.terms import key_and_value
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import InputError


def parse_ini(path: Path, text: str) -> Located | None:
    """A mapping for each section, with the defaults in it. None if the text begins with none."""
    parser = configparser.ConfigParser(
        allow_no_value=True, inline_comment_prefixes=("#", ";", "//")
    )
    parser.optionxform = str  # type: ignore[method-assign, assignment]
    try:
        # A percent sign that begins no reference to another key is a unit.
        parser.read_string(re.sub(r"%%?(?!\()", "%%", text), str(path))
        sections = {name: dict(parser[name]) for name in parser.sections() or ["DEFAULT"]}
    except configparser.MissingSectionHeaderError:
        return None
    # Before Python 3.13, a continued line under a key without a value raises AttributeError.
    except (configparser.Error, AttributeError) as error:
        raise InputError(f"{path}: is not valid INI: {' '.join(str(error).split())}") from None
    document = Located(str(path))
    for name, options in sections.items():
        section = Located(f"{path}, section {name}")
        section.is_section = True
        for key, value in options.items():
            # A line such as `kappa 1.5` is a key without a value to configparser.
            key, value = key_and_value(key) if value is None else (key, value.strip("\"',;"))
            section.put(key, value or None, section.place)
        document.put(name.strip(), section, section.place)
    return document
