"""Prices one contract under one model to a stated error: chooses, samples, and checks again."""

import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

from cirheston_cli.analysis.options import multilevel
from cirheston_cli.analysis.options.comparison import scaled_european_bias
from cirheston_cli.analysis.options.multilevel import MOST_BIAS, Term
from cirheston_cli.analysis.options.price import Choice, Part, level_parts, term_of
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.execution.timing import duration, seconds_for
from cirheston_cli.execution.workbench import Workbench
from cirheston_cli.problems import RunError
from cirheston_cli.study.plan import Member
from cirheston_cli.study.study import MAX_PATHS
from cirheston_cli.study.values import MAX_LEVEL

log = logging.getLogger(__name__)

_FIRST_PILOT, _LARGEST_PILOT, _FINEST_PILOT_STEPS = 256, 2**16, 256
# A pilot may cost this share of the price that it plans.
_PILOT_SHARE = 0.1
_NOT_WORTH_A_TRIAL = 1e8  # in Euler steps: less than another scheme's quadrature would take
_GROSS = 0.02
_FEW_PAY, _MOST_SEARCHED = 30, 2**20
_MOST_ROUNDS = 30
_LONG_SECONDS, _MOST_SECONDS = 60, 86_400


class _Layout(NamedTuple):
    cost: float
    first: int
    last: int
    bias: float
    paths: list[float]


class _Candidate:
    """What is known of one scheme."""

    def __init__(
        self, workbench: Workbench, member: Member, contract: Contract, rmse: float
    ) -> None:
        self._workbench, self.member, self._contract, self._rmse = workbench, member, contract, rmse
        study, self._m = workbench.plan.study, member.series.model
        self._base = study.base_steps
        first, last = study.levels
        self.levels = range(first, min(last, MAX_LEVEL + 1 - self._base.bit_length()) + 1)
        self.prices: dict[int, Term] = {}
        self.differences: dict[int, Term] = {}
        self.pilot_paths = self.pilot_steps = 0
        # Where the quadrature's bias first leaves the noise nearly all of the error.
        self.enough = self.levels[0]

    def scan(self, finest: int) -> None:
        """Raise `enough`, but not past `finest`."""
        while self.enough < min(finest, self.levels[-1]):
            if (bias := self._known_bias(self.enough)) is None and self._is_settled(self.enough):
                return
            if bias is not None and abs(bias[0]) <= max(self._rmse / 3, bias[1]):
                return
            self.enough += 1

    def is_hopeless(self, level: int) -> bool:
        bias = self._known_bias(min(level, self.levels[-1]))
        return bias is None or abs(bias[0]) > 2 * self._rmse

    @property
    def pilot(self) -> Part:
        deepest = max((_FINEST_PILOT_STEPS // self._base).bit_length() - 1, self.levels[0] + 2)
        last = min(self.enough, deepest)
        if self.method(self.enough) != "quadrature":  # the differences must show the bias
            last = max(last, min(self._settled_from + 1, self.levels[-1]))
        levels = tuple(range(self.levels[0], max(last, self.levels[0] + 1) + 1))
        return Part(self._workbench.plan, self.member, self._contract, levels, is_pilot=True)

    def pilot_cost(self, paths: int) -> float:
        return paths * multilevel.cost(
            self.member.series, self._base << self.pilot.levels[-1] + 1, False
        )

    def run_pilot(self, paths: int) -> None:
        part = self.pilot
        sample = self._workbench.sample(part.name, part.job, paths)
        prices = part.prices(sample)
        for grid, level in enumerate(part.levels):
            self.prices[level] = term_of(prices, grid, False, sample.paths)
            if grid:
                self.differences[level] = term_of(prices, grid, True, sample.paths)
        self.pilot_paths, self.pilot_steps = sample.paths, sample.paths * part.job.steps_per_path

    @property
    def paying_paths(self) -> float:
        """The pilot's effective sample size."""
        mean, variance, paths = self.prices[max(self.prices)]
        if not self._contract.payoff.needs_strike and variance > 0:
            return paths
        return paths * mean**2 / (mean**2 + variance) if mean else 0.0

    def learn(self, part: Part, term: Term) -> None:
        known = self.differences if len(part.levels) > 1 else self.prices
        if term.paths >= known.get(part.levels[-1], term).paths or math.isnan(term.mean):
            known[part.levels[-1]] = term

    def method(self, level: int) -> str:
        exact = not self._contract.payoff.path_dependent and self._known_bias(level)
        return "quadrature" if exact else "bound"

    def best_layout(self, first: int | None = None, at_least: int = 0) -> _Layout | None:
        return min(self._layouts(first, at_least), default=None)

    def _layouts(self, first: int | None, at_least: int) -> Iterator[_Layout]:
        for last in (level for level in self.levels if level >= at_least):
            bias, error = self._bias(last)
            if abs(bias) + error <= MOST_BIAS * self._rmse:
                noise = math.sqrt(self._rmse**2 - (abs(bias) + error) ** 2)
                firsts = range(self.levels[0], last + 1) if first is None else [first]
                layouts = (self.layout(start, last, bias, noise) for start in firsts)
                yield from (layout for layout in layouts if not math.isnan(layout.cost))
                if abs(bias) + error <= self._rmse / 3 and self._is_settled(last):
                    return

    def layout(self, first: int, last: int, bias: float, noise: float) -> _Layout:
        known = {level: term.variance for level, term in self.differences.items()}
        variances = [self.prices.get(first, self.prices[max(self.prices)]).variance]
        variances += [multilevel.continued(known, level) for level in range(first + 1, last + 1)]
        series = self.member.series
        costs = [
            multilevel.cost(series, self._base << n, n > first) for n in range(first, last + 1)
        ]
        paths = multilevel.path_counts(variances, costs, noise)
        return _Layout(
            sum(p * c for p, c in zip(paths, costs, strict=True)), first, last, bias, paths
        )

    def _bias(self, level: int) -> tuple[float, float]:
        """The bias and its error estimate, or else a bound on its size."""
        if level > self.enough + 3 and self.method(self.enough) == "quadrature":
            return math.inf, 0.0  # the scan found it hopeless
        if self.method(level) == "quadrature":
            return self._known_bias(level) or (math.inf, 0.0)
        sound = {n: term for n, term in self.differences.items() if not math.isnan(term.mean)}
        if not sound or not self._is_settled(level + 1):
            return math.inf, 0.0
        # The European puts show how fast this scheme's bias can fall under this model.
        near = max(self.enough - 2, self._settled_from - 1, 0)
        coarse, fine = (self._european(n) for n in (near, near + 2))
        rate = min(self.member.case.model.feller, 0.5)
        if coarse and fine:
            rate = (
                math.log2(
                    max(abs(b) + e for b, e in coarse) / max(abs(b) + 1e-300 for b, _ in fine)
                )
                / 2
            )
        rate = min(max(rate, 0.05), 1)
        deviation = math.sqrt(self.prices[max(self.prices)].variance)
        european = scaled_european_bias(deviation, self._m, self._european(min(level, near + 2)))
        if fine and max(abs(bias) for bias, _ in fine) > _GROSS * self._m.s0 and level <= near + 2:
            return math.inf, 0.0  # its own variance is then no guide to the payoff's scale
        european *= 2 ** (-rate * max(level - near - 2, 0))
        return max(multilevel.tail(sound, level, self._settled_from, rate), european), 0.0

    def _known_bias(self, level: int) -> tuple[float, float] | None:
        """The contract's own by quadrature, or else the largest of the European puts'."""
        if self._contract.payoff.path_dependent:
            puts = self._european(level) or []
            return max(((abs(bias), error) for bias, error in puts), default=None)
        entry = record.entry(self._workbench.run.facts, self._computed(level), self._contract)
        return None if isinstance(entry, str) else (entry[0], entry[1])

    def _european(self, level: int) -> list[list[float]] | None:
        return record.control_entries(self._workbench.run.facts, self._computed(level))

    def _computed(self, level: int) -> str:
        series, steps = self.member.series, self._base << level
        key = record.key(self.member.case.model.name, series, steps)
        task = record.task(series, steps, self._workbench.plan.sorted_contracts)
        self._workbench.remember_each(record.FACT, {key: task}, "grids")
        return key

    def _is_settled(self, level: int) -> bool:
        return level >= self._settled_from

    @property
    def _settled_from(self) -> int:
        """The first level whose steps are short enough for its bias to follow a power law."""
        steps = max(16, 4 * self._m.kappa * self._m.T)
        level = math.ceil(math.log2(min(steps, 2**MAX_LEVEL) / self._base))
        return min(max(level, self.levels[0] + 1), self.levels[-1])


def price(workbench: Workbench, members: list[Member], contract: Contract, rmse: float) -> Choice:
    """`members` are the schemes to choose from."""
    model = members[0].case.model
    what = f"{contract.payoff.name} under {model.name}"
    safest = reference_scheme(model.parameters)
    members = sorted(members, key=lambda member: member.scheme is not safest)
    candidates = [_Candidate(workbench, member, contract, rmse) for member in members]
    chosen = _choose(candidates)
    layout, notes = chosen.best_layout(), []
    if chosen.paying_paths < _FEW_PAY:
        if chosen.member.scheme is not safest and chosen.is_hopeless(chosen.enough):
            name = chosen.member.scheme.name
            raise RunError(f"Hardly any path of {name} pays the {what}; try {safest.name}.")
        notes.append(
            f"few paths pay, so the error is uncertain; check the strike against s0 = {model.s0:g}"
        )
    for turn in range(_MOST_ROUNDS):
        layout = _within_reach(workbench, chosen, contract, layout, rmse, what, announce=turn == 0)
        parts = level_parts(workbench.plan, chosen.member, contract, layout.first, layout.last)
        terms = []
        for part, wanted in zip(parts, layout.paths, strict=True):
            # The first turn stops short, since the pilot's variances are rough. Later ones aim
            # ever higher, in case a level's own variance is above the pilot's.
            share = 0.5 if turn == 0 else 1 + 0.01 * turn**2
            paths = max(math.ceil(wanted * share), multilevel.FEWEST_PATHS)
            terms.append(part.term(workbench.sample(part.name, part.job, paths)))
            chosen.learn(part, terms[-1])
        if any(math.isnan(term.mean) for term in terms):
            layout = chosen.best_layout()
            continue
        sampled, layout = layout, chosen.best_layout(layout.first, layout.last)
        done = layout and layout.last == sampled.last
        if layout and done and math.hypot(layout.bias, *(term.stderr for term in terms)) <= rmse:
            pilot_steps = sum(candidate.pilot_steps for candidate in candidates)
            grids = layout.first, layout.last, layout.bias, chosen.method(layout.last)
            return Choice(
                model.name,
                contract.key,
                rmse,
                chosen.member.scheme.name,
                *grids,
                pilot_steps,
                "; ".join(notes),
            )
    raise RunError(f"The variance of the {what} does not settle; its tails may be too heavy.")


def _choose(candidates: list[_Candidate]) -> _Candidate:
    """The scheme with the cheapest plan. One that could not repay its own trial is passed over."""
    best, least = candidates[0], math.inf
    for candidate in candidates:
        if least < _NOT_WORTH_A_TRIAL:
            break
        if least < math.inf and candidate.is_hopeless(best.enough + 3):
            continue
        candidate.scan(best.enough + 5 if least < math.inf else MAX_LEVEL)
        paths = _FIRST_PILOT
        if candidate.pilot_cost(paths) > _PILOT_SHARE * least:
            continue
        while True:
            candidate.run_pilot(paths)
            cost, paths = (candidate.best_layout() or [math.inf])[0], 4 * candidate.pilot_paths
            affordable = candidate.pilot_cost(paths) <= _PILOT_SHARE * min(cost, least)
            searching = candidate.paying_paths < _FEW_PAY and paths <= _MOST_SEARCHED
            if not (searching or (affordable and paths <= _LARGEST_PILOT)):
                break
        if cost < least:
            best, least = candidate, cost
    return best


def _within_reach(
    workbench: Workbench,
    chosen: _Candidate,
    contract: Contract,
    layout: _Layout | None,
    rmse: float,
    what: str,
    announce: bool,
) -> _Layout:
    finest = min(chosen.enough, chosen.levels[-1])
    planned = layout or chosen.layout(finest, finest, 0.0, rmse)
    limit = MAX_PATHS if workbench.plan.study.max_paths is None else workbench.plan.study.max_paths
    if layout and sum(layout.paths) <= limit and layout.cost < 1e10:
        return layout
    if math.isnan(planned.cost):
        raise RunError(f"The {what} diverges on these grids; raise --levels.")
    trial = chosen.pilot
    per_cost = seconds_for(trial.job, 10**6, workbench.threads, 2**24) / chosen.pilot_cost(10**6)
    seconds = per_cost * planned.cost
    effort = f"{sum(planned.paths):.2g} paths and about {duration(seconds)} on this machine"
    if layout and sum(layout.paths) <= limit and (seconds <= _MOST_SECONDS or workbench.is_remote):
        if announce and seconds > _LONG_SECONDS:
            log.info("The %s will take %s.", what, effort)
        return layout
    reason = f"it would take {effort}"
    if layout is None:
        reason = (
            f"no grid's bias is known to be that small, and the noise alone would take {effort}"
        )
    elif sum(layout.paths) > limit:
        reason += f", past the limit of {limit:.2g} paths"
    raise RunError(f"An error of {rmse:g} is out of reach for the {what}: {reason}.")
