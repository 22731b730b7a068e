"""Gathers what a run knows of each contract, model and scheme, and makes its table of biases."""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.exact.contract import Contract
from cirheston_cli.questions.bias import jobs, probe, quadrature, tails
from cirheston_cli.questions.bias.evidence import (
    QUADRATURE,
    Bias,
    BiasEvidence,
    OfABias,
    biases_from,
)
from cirheston_cli.questions.bias.nearest_scheme import against_the_nearest
from cirheston_cli.questions.bias.samples import Names, PriceSample, Sampling
from cirheston_cli.questions.errors.errors import sweep_cells
from cirheston_cli.questions.errors.power_law import CLEAR, Z_95
from cirheston_cli.remarks import General, Remarks
from cirheston_cli.study.consistency.flaws import flaw_remarks, follows_the_tree
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import MAIN, ModelAndScheme, Run

# These columns tell one case, a contract under a model, from another.
CASE_COLUMNS = ["model", "payoff", "strike"]
# A difference below this share of the price is the rounding of the sums.
_ROUNDING = 1e-11


class BiasSeries(NamedTuple):
    """One contract under one model and scheme, on all grids."""

    pair: ModelAndScheme
    contract: Contract
    # There is a price for each of the study's grids, and then for each 2N that is not among them.
    # It is NaN where the scheme diverged, or where its sample has missed the tail.
    prices: Estimate
    biases: list[Bias]
    # This says whether any path pays anything.
    pays: bool
    # This is empty unless the scheme failed the consistency check.
    flaw: Remarks
    has_finite_variance: bool = True
    # On these grids the sampled price has missed its tail, and is not to be shown.
    heavy_grids: frozenset[int] = frozenset()
    # Without this, a sampled bias is as noisy on a fine grid as on a coarse one.
    follows_the_tree: bool = True

    @property
    def model(self) -> Parameters:
        return self.pair.case.model.parameters

    @property
    def halving(self) -> int:
        """So many places after a grid's price comes that of 2N."""
        return len(self.prices.mean) - len(self.biases)

    @property
    def best_price(self) -> float:
        """The exact price, or else that of the finest grid if its sample can be trusted."""
        exact = self.contract.exact_price(self.model)
        if math.isnan(exact) and not self.flaw:
            return float(self.prices.mean[-1])
        return exact

    @property
    def cells(self) -> dict[str, Any]:
        strike = self.contract.strike_at(self.pair.case.model.s0)
        return self.pair.cells | {"payoff": self.contract.payoff.name, "strike": strike}


def bias_series(run: Run) -> Iterator[BiasSeries]:
    samples, seen_heavy = _Samples(run), tails.of_a_run(run)
    for pairs in run.plan.by_model():
        for pair in pairs:
            yield from _of_a_pair(run, pair, samples, seen_heavy)


def _of_a_pair(
    run: Run, pair: ModelAndScheme, samples: "_Samples", seen_heavy: tails.HeavyGrids
) -> Iterator[BiasSeries]:
    found, evidence = [], {}
    for contract in run.plan.contracts_of(pair.case):
        prices = Estimate.joined([part.prices(contract, pair.place) for part in samples.main])
        is_finite = probe.finite_order(run.cached, pair.case.model, contract) >= 2
        heavy = seen_heavy.get((pair.names, contract), ()) if is_finite else range(len(prices.mean))
        found.append((contract, prices, is_finite, set(heavy)))
        for grid, one in enumerate(samples.evidence(pair, contract, prices, heavy)):
            evidence[contract, grid] = one

    biases, grids = biases_from(evidence), range(len(run.study.step_counts))
    for contract, prices, is_finite, missed in found:
        own = [(evidence[contract, grid], biases[contract, grid]) for grid in grids]
        missed |= {grid for grid, (one, bias) in enumerate(own) if one.falls_short_of(bias)}
        yield BiasSeries(
            pair,
            contract,
            prices.without(missed),
            biases=[bias for _, bias in own],
            pays=bool(prices.mean.any()) or any(one.the_reference_pays for one, _ in own),
            flaw=flaw_remarks(run, pair, contract.payoff.quantity),
            has_finite_variance=is_finite,
            heavy_grids=frozenset(missed),
            follows_the_tree=follows_the_tree(run, pair),
        )


class _Samples:
    """Those of a bias study or of advice, by the grids that they have."""

    def __init__(self, run: Run) -> None:
        self._run, plan = run, run.plan
        names = sorted(pair.names for pair in plan.all_pairs)
        self.main = Sampling(MAIN, jobs.main_job(plan), names).read(run)
        rounds = jobs.rounds_in(run.cached)
        samples = [sample for one in rounds for sample in one.sampling(plan).read(run)]
        # Rounds of number 0 stand in for the main sample set's comparisons.
        if self.main[0].measure.compared and all(one.number > 0 for one in rounds):
            samples = self.main + samples
        self._further = _by_grid(samples)
        advised = run.cached.get(jobs.CHECKED_GRIDS, {})
        self._checks = _by_grid(jobs.check_of_advice(plan, advised).read(run))
        self._of_the_reference = functools.cache(self._reference_entries)

    def evidence(
        self, pair: ModelAndScheme, contract: Contract, prices: Estimate, heavy: Collection[int]
    ) -> Iterator[BiasEvidence]:
        """On each of the study's grids. `prices` are those of the main sample."""
        run, model, m = self._run, pair.case.model, pair.series.model
        payoff_range = probe.range_of(run.cached, model, contract)
        has_exact_price = contract.payoff.has_exact_price
        # No reference follows the paths of a `simulate`, so it would only add noise.
        is_compared = not (pair.scheme.comes_in_blocks and contract.has_exact_price(m))
        nearest = _from_the_nearest(run, pair, contract) if has_exact_price else None
        for grid, steps in enumerate(run.study.step_counts):
            place = quadrature.Place(*pair.names, steps)
            place = quadrature.known_place(run.cached, place, run.study.allowed_error) or place
            found = BiasEvidence(run.cached, place, m, contract, payoff_range, grid in heavy)
            if has_exact_price:
                price = float(prices.mean[grid]), float(prices.stderr[grid]), run.paths
                found.add_price(*price)
                found.add_check(*price)
                for sample, level, at in self._checks.get((pair.names, steps), ()):
                    found.add_check(*sample.price(contract, level, at))
            for sample, level, at in self._further.get((pair.names, steps), ()):
                measure = sample.measure
                if is_compared and contract in measure.compared:
                    reference_steps = measure.grids.base_steps << measure.reference_level
                    theirs = self._of_the_reference(model, reference_steps)
                    found.add_comparison(sample, level, at, theirs)
                elif sample not in self.main and contract in measure.priced:
                    found.add_price(*sample.price(contract, level, at))
            if nearest:
                scheme, gaps, paths = nearest
                other = quadrature.Place(model.name, scheme, steps)
                found.add_difference(other, float(gaps.mean[grid]), float(gaps.stderr[grid]), paths)
            yield found

    def _reference_entries(self, model: Model, steps: int) -> quadrature.Entries:
        return jobs.reference_grid(self._run.study, model, steps).checked_entries(self._run)


def _by_grid(
    samples: Iterable[PriceSample],
) -> dict[tuple[Names, int], list[tuple[PriceSample, int, int]]]:
    """For a model, a scheme and N, each sample that has them, with their level and place in it."""
    found = defaultdict(list)
    for sample in samples:
        grids = sample.measure.grids
        for place, names in enumerate(sample.pairs):
            # The main sample's finest grid is only there for the differences.
            for level in sample.job.series[place].levels or grids.levels[:-1]:
                found[names, grids.base_steps << level].append((sample, level, place))
    return found


def _from_the_nearest(
    run: Run, pair: ModelAndScheme, contract: Contract
) -> tuple[str, Estimate, int] | None:
    """That scheme's name, the difference from it on each grid, and the paths of that."""
    nearest = against_the_nearest(run, pair)
    if not nearest or (sample := run.samples.get(nearest.name)) is None:
        return None
    parts = [
        part.measure.differences(part.unpack(own.totals), own.paths, contract)
        for part, own in sample.parts(nearest.job)
    ]
    return nearest.job.series[1].scheme.name, Estimate.joined(parts), sample.paths


def bias_table(run: Run, all_series: Iterable[BiasSeries]) -> pd.DataFrame:
    rows = []
    for series in all_series:
        contract, m = series.contract, series.model
        exact = contract.exact_price(m)
        exact_volatility = contract.implied_volatility(m, exact)
        to_next_grid = differences(series.prices, series.halving)
        difference, difference_stderr = to_next_grid.mean, to_next_grid.stderr
        cells, all_steps = series.cells, run.study.step_counts
        for grid, bias in enumerate(series.biases):
            volatility = contract.implied_volatility(m, exact + bias.value)
            price, price_stderr = series.prices.mean[grid], series.prices.stderr[grid]
            if grid in series.heavy_grids and bias.method == QUADRATURE:
                price, price_stderr = exact + bias.value, bias.stderr
            if {grid, grid + series.halving} & series.heavy_grids:
                remarks = _of_a_heavy_tail(bias) + series.flaw
            elif math.isnan(price):
                remarks = (General.DIVERGED(),)
            else:
                remarks = _remarks(difference[grid], difference_stderr[grid], bias, series.flaw)
            rows.append(
                {
                    **cells,
                    "N": all_steps[grid],
                    "paths": run.paths,
                    "price": price,
                    "price_stderr": price_stderr,
                    "difference": difference[grid],
                    "difference_stderr": difference_stderr[grid],
                    "bias": bias.value,
                    "bias_stderr": math.nan if bias.is_unknown else bias.stderr,
                    "exact": exact,
                    "remarks": remarks,
                    **sweep_cells(run.study, series.pair.case),
                    "method": bias.method,
                    "bias_vol": 100 * (volatility - exact_volatility),
                    "fixings": contract.fixings or math.nan,
                    **maturity_cells(m.T, all_steps[grid]),
                    "bias_yield": contract.as_a_yield(bias.value, m)
                    if bias.stderr < exact
                    else math.nan,
                    "bias_paths": bias.paths or math.nan,
                }
            )
    return pd.DataFrame(rows)


def maturity_cells(T: float, steps: float) -> dict[str, float]:
    return {"T": T, "steps_per_year": steps / T}


def _of_a_heavy_tail(bias: Bias) -> Remarks:
    return bias.remarks if bias.is_unknown else (OfABias.HEAVY_TAILS(), *bias.remarks)


def _remarks(difference: float, stderr: float, bias: Bias, flaw: Remarks) -> Remarks:
    if math.isnan(difference):
        return ("no difference, since 2N diverged", *bias.remarks, *flaw)
    bias_may_be_zero = abs(bias.value) < Z_95 * bias.stderr
    in_the_noise = [] if abs(difference) > CLEAR * stderr else ["difference"]
    if bias_may_be_zero and bias.method != QUADRATURE:
        in_the_noise.append("bias")
    remarks: Remarks = (f"{' and '.join(in_the_noise)} within the noise",) if in_the_noise else ()
    if bias_may_be_zero and bias.method == QUADRATURE:
        remarks += ("bias within its error estimate",)
    return remarks + bias.remarks + flaw


def differences(prices: Estimate, halving: int = 1) -> Estimate:
    """Each grid's price less that of 2N, which comes so many places later."""
    own, finer = slice(-halving), slice(halving, None)
    mean, rows = (
        prices.mean[own] - prices.mean[finer],
        prices.covariance[finer] - prices.covariance[own],
    )
    covariance = rows[:, finer] - rows[:, own]
    np.fill_diagonal(covariance, np.maximum(np.diagonal(covariance), 0))
    return Estimate(np.where(np.abs(mean) < _ROUNDING * prices.mean[finer], 0.0, mean), covariance)
