"""Whether a sample has missed its tail.

A scheme can have far heavier tails than the model. A sample of a call then falls short, and looks
calm. What gives it away is that its variance rests on a handful of paths, which pay huge amounts.
"""

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate, effective_paths
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.exact.contract import Contract, squared
from cirheston_cli.exact.payoff_range import FEW_PATHS
from cirheston_cli.exact.user_payoff import UserPayoff
from cirheston_cli.questions.bias import probe
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

# This sample set has the payoffs and their squares, on the main one's own paths.
SAMPLE_SET = "tails"
# If these first paths show no heavy tail, the others are spared.
_FIRST_PATHS = 2**14
# Light tails have a stray large path now and then too, but leave the mean square below this
# multiple of the squared price. For a call at the money it is about 3.
_OF_THE_SQUARED_PRICE = 12

# The names of a model and a scheme, with a contract, lead to the indices of its heavy grids.
HeavyGrids = dict[tuple[tuple[str, str], Contract], set[int]]


def are_too_heavy(prices: Estimate, squares: Estimate, paths: int, span: float) -> set[int]:
    """The grids on which they are. A standard error allows for rare amounts within the span."""
    found = set()
    for grid, (price, square) in enumerate(zip(prices.mean, squares.mean, strict=True)):
        stderr = squares.stderr[grid]
        # If no amount y exceeds the span, the variance of y² is below span² times its mean.
        is_beyond_the_span = (paths - 1) * stderr * stderr > span * span * square
        is_a_handful = is_beyond_the_span and 0 < effective_paths(square, stderr, paths) < FEW_PATHS
        if is_a_handful and square > _OF_THE_SQUARED_PRICE * price * price:
            found.add(grid)
    return found


def contracts_with_tails(plan: Plan) -> list[Contract]:
    m = plan.study.models[0].parameters
    return [
        one
        for one in plan.sorted_contracts
        if isinstance(one.payoff, UserPayoff) or one.payoff.range(m, one.strike_at(m.s0)).growth
    ]


def sample(context: RunContext) -> None:
    plan, paths = context.plan, context.plan.study.paths
    if contracts_with_tails(plan):
        context.sample(SAMPLE_SET, _job(plan), min(paths, _FIRST_PATHS))
        if any(of_a_run(context.run).values()):
            context.sample(SAMPLE_SET, _job(plan), paths)


def of_a_run(run: Run) -> HeavyGrids:
    if SAMPLE_SET not in run.samples:
        return {}
    paths, parts = run.samples[SAMPLE_SET].paths, run.samples[SAMPLE_SET].parts(_job(run.plan))
    sums = [(job.measure, job.unpack(sample.totals)) for job, sample in parts]

    def means(pair: ModelAndScheme, contract: Contract) -> Estimate:
        return Estimate.joined([one.prices(own, paths, contract, pair.place) for one, own in sums])

    def judged(pair: ModelAndScheme, contract: Contract) -> set[int]:
        span = probe.range_of(run.cached, pair.case.model, contract).span
        with np.errstate(all="ignore"):
            return are_too_heavy(means(pair, contract), means(pair, squared(contract)), paths, span)

    contracts = contracts_with_tails(run.plan)
    return {(pair.names, one): judged(pair, one) for pair in run.plan.pairs for one in contracts}


def _job(plan: Plan) -> Job[OptionPrices]:
    contracts = contracts_with_tails(plan)
    both = *contracts, *map(squared, contracts)
    return plan.over_the_parts(lambda one: one.job(OptionPrices(one.grids, both, is_hedged=False)))
