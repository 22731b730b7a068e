"""Where a file's models are. A block is a mapping with a model's parameters, wherever it lies."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.inputs.sheet_layout import UNNAMED, Vocabulary
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import InputError
from cirheston_cli.study.calibration import keys
from cirheston_cli.study.calibration.keys import CORE, field_of, fields_of

# A mapping with this many of the five core parameters is a block.
_FEWEST_PARAMETERS = 3
# A header is looked for among so many words of a row.
_MOST_WORDS = 500


class Block(NamedTuple):
    """A mapping with a model's parameters, and the way to it."""

    values: Located
    path: tuple[str, ...]
    # The outermost mapping comes first.
    parents: tuple[Located, ...]
    # It is one end of a pair of numbers that each parameter has, the lower of which comes first.
    ends_a_range: bool = False

    def near(self, key: str) -> str:
        """The key's text in the block, or else in the nearest mapping around it."""
        for mapping in (self.values, *reversed(self.parents)):
            if isinstance(text := mapping.get(key), str):
                return text
        return ""

    @property
    def title(self) -> str:
        """What a message calls it, if it is not a model with a name."""
        line = self.values.place.rpartition(", ")[2]
        is_in_a_table = bool(self.parents) and UNNAMED in self.parents[-1]
        if is_in_a_table:
            return self.near(UNNAMED) or line
        return ".".join(self.path[:-1] if self.ends_a_range else self.path) or line


def names_parameters(words: Sequence[str]) -> bool:
    return len(CORE.intersection(fields_of(words[:_MOST_WORDS]).values())) >= _FEWEST_PARAMETERS


def is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


def blocks_in(
    node: Any, path: tuple[str, ...] = (), parents: tuple[Located, ...] = ()
) -> Iterator[Block]:
    if isinstance(node, list):
        for item in node:
            yield from blocks_in(item, path, parents)
    elif isinstance(node, Located):
        if names_parameters([key for key, value in node.items() if is_scalar(value)]):
            yield Block(node, path, parents)
        elif names_parameters(list(node)) and (records := _by_column(node)):
            is_range = _are_ends_of_ranges(list(records.values()))
            for name, record in records.items():
                yield Block(record, (*path, name), (*parents, node), is_range)
            return
        elif fullest := _fullest_of_scattered_sections(node):
            yield Block(node[fullest], (*path, fullest), (*parents, node))
            return
        for key, value in node.items():
            below = path if key == UNNAMED else (*path, key)
            yield from blocks_in(value, below, (*parents, node))


def results_among(blocks: list[Block], takes_any_name: bool) -> list[Block]:
    """Leave out guesses, bounds, statistics and other models, unless that would leave nothing."""
    tests: list[Callable[[Block], bool]] = [
        _has_a_number,
        lambda block: takes_any_name or not _is_named_as_no_result(block),
        lambda block: takes_any_name or not any(map(keys.holds_statistics, block.path)),
        lambda block: not block.ends_a_range,
        # A block of jumps, say, may have three of the names too, but hardly a fourth.
        lambda block: len(_meant_fields(block) & CORE) > _FEWEST_PARAMETERS,
    ]
    for is_result in tests:
        blocks = [block for block in blocks if is_result(block)] or blocks
    return blocks


def failures_of(blocks: list[Block]) -> list[str | None]:
    """For each block, the words in which the file says that its fit failed, if it does."""
    # An optimiser's report has its outcome beside the parameters, and not among them. Many blocks
    # may share that mapping, so each is searched once.
    parents = {id(parent): parent for block in blocks for parent in block.parents[-1:]}
    beside = {key: _failure_in(parent) for key, parent in parents.items()}
    failures = []
    for block in blocks:
        of_the_parent = beside[id(block.parents[-1])] if block.parents else None
        failures.append(_failure_in(block.values) or of_the_parent)
    return failures


def _failure_in(mapping: Located) -> str | None:
    for key, value in mapping.items():
        if isinstance(value, str) and keys.says_failed(key, value):
            return f"{key} is {value}"
    return None


def _has_a_number(block: Block) -> bool:
    """A row without one is a remark, or a fit that gave nothing."""
    fields = fields_of(block.values)
    values = [block.values[key] for key, field in fields.items() if field in CORE]
    return any(isinstance(value, str) and numbers.is_number(value) for value in values)


def _is_named_as_no_result(block: Block) -> bool:
    names = [*block.path, block.values.get(UNNAMED) or ""]
    if any(keys.is_no_result(name) or keys.is_statistic(name) for name in names):
        return True
    cells = (value for value in block.values.values() if isinstance(value, str))
    return any(map(keys.is_title_of_no_result, cells))


def _meant_fields(block: Block) -> set[str | None]:
    """The fields that its keys stand for, counting the misspelt ones."""
    fields = fields_of(block.values)
    return {fields.get(key) or field_of(keys.misspelt(key) or "") for key in block.values}


def _by_column(node: Located) -> dict[str, Located]:
    """The records of a data frame that was saved with a list or a mapping for each parameter."""
    columns: dict[str, dict[str, Any]] = {}
    for key, value in node.items():
        if isinstance(value, list):
            columns[key] = {str(row): cell for row, cell in enumerate(value, 1)}
        elif isinstance(value, dict):
            columns[key] = value
    rows = next((list(column) for key, column in columns.items() if field_of(key) in CORE), [])
    columns = {key: column for key, column in columns.items() if list(column) == rows}
    if not names_parameters(list(columns)):
        return {}
    records = {}
    for row in rows:
        records[row] = Located.at(node.place, {key: cells[row] for key, cells in columns.items()})
    return records


def _are_ends_of_ranges(records: list[Located]) -> bool:
    if len(records) != 2:
        return False
    low, high = records
    try:
        pairs = [(low[key], high[key]) for key in low if field_of(key) in CORE]
        return all(numbers.real(first) <= numbers.real(last) for first, last in pairs)
    except InputError:
        return False


def _fullest_of_scattered_sections(node: Located) -> str | None:
    """An INI file may spread one model over sections of which none would pass for a block."""
    sections = {
        name: list(value)
        for name, value in node.items()
        if isinstance(value, Located) and value.is_section
    }
    if any(map(names_parameters, sections.values())):
        return None
    if not names_parameters([key for section in sections.values() for key in section]):
        return None
    return max(sections, key=lambda name: len(CORE.intersection(map(field_of, sections[name]))))


def names_a_term(word: str) -> bool:
    """A price or a strike is none of a model's, but it heads a table as they do."""
    return field_of(word) in keys.MARKET or normalised_name(word) in ("price", "strike")


VOCABULARY = Vocabulary(names_parameters, names_a_term)
