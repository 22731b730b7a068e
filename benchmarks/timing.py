"""Times several things in turn, so that a noisy spell of the machine touches them all."""

import statistics
import time
from collections.abc import Callable, Mapping

from cirheston_cli.display.text_formats import Number, Table

ROUNDS = 9

# Does some work and returns its seconds, per whatever unit the comparison needs.
Trial = Callable[[], float]


def per(units: float, work: Callable[[], object]) -> Trial:
    def trial() -> float:
        started = time.perf_counter()
        work()
        return (time.perf_counter() - started) / units

    return trial


class Rounds:
    def __init__(self, trials: Mapping[str, Trial], rounds: int = ROUNDS) -> None:
        self._seconds: dict[str, list[float]] = {name: [] for name in trials}
        for _ in range(rounds):
            for name, trial in trials.items():
                self._seconds[name].append(trial())

    def median(self, name: str) -> float:
        return statistics.median(self._seconds[name])

    def ratio(self, name: str, other: str) -> float:
        """The median of each round's own ratio."""
        pairs = zip(self._seconds[name], self._seconds[other], strict=True)
        return statistics.median(ours / theirs for ours, theirs in pairs)


def figures(title: str, column: str, rows: Mapping[str, float], unit: str = " ×") -> Table:
    lines = [[case, Number(f"{float(f'{value:.3g}'):g}{unit}")] for case, value in rows.items()]
    return Table(title, ["Case", column], lines)
