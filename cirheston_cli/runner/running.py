"""The one way from a study to its results: with or without a folder, on threads or on Dask.

`run_study` starts the workers and opens the folder. It then calls the function of the study's
kind, of which `simulate` is the main one.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.output.cautions.strong import flaw_cautions
from cirheston_cli.output.layouts.common import MARKET_TERMS
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.bias import sampling
from cirheston_cli.questions.errors.errors import error_table, errors_job
from cirheston_cli.questions.errors.rates import fit_rates
from cirheston_cli.questions.minimal.bracket import minimal_job
from cirheston_cli.questions.paper import claims, comparison
from cirheston_cli.questions.price import pricer
from cirheston_cli.questions.verify.verifying import verified
from cirheston_cli.results.of_a_run import DEFAULT_TERMS, RunResults
from cirheston_cli.runner import kinds
from cirheston_cli.runner.kinds import Kind
from cirheston_cli.runner.saving import save, withdraw_the_verdict
from cirheston_cli.runner.setup import Setup, Where, require_room, set_up
from cirheston_cli.runs.context import RunContext
from cirheston_cli.runs.folder import writing
from cirheston_cli.runs.threads import on_its_own_thread
from cirheston_cli.runs.timing import keep_timings
from cirheston_cli.study.consistency import flaws
from cirheston_cli.study.consistency.faults import Fault, Limit
from cirheston_cli.study.plan import MAIN, Plan, Run
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)


def run_study(study: Study, kind: Kind, where: Where) -> RunResults:
    """`study` is as `kind.prepared` returns it."""
    setup = set_up(study, kind, where)
    require_room(setup)
    for note in kind.results.notes(setup.plan):
        log.info(note)
    warned: set[str] = set()
    _warn_once(setup.warnings, warned)
    try:
        # This comes before the folder, so that a scheme whose step fails leaves none behind.
        cached = _verified(setup) if setup.kind is kinds.VERIFY else _checked(setup)
        with _started(setup) as context:
            for name, result in cached.items():
                context.remember(name, result)
            _warn_once(list(flaw_cautions(context.run)), warned)
            results = _FUNCTIONS[setup.kind.name](setup, context)
    except StepFailed as error:
        raise RunError(f"The run stopped because {error}.") from None
    except MemoryError:
        raise RunError("The study ran out of memory. Use fewer --workers, or split it.") from None
    _warn_once(results.cautions, warned)
    # The folder may have run as a richer kind, but the caller gets the one that it asked for.
    return results if setup.kind is kind else kind.results(results.run)


def simulate(setup: Setup, context: RunContext) -> RunResults:
    """Measure strong errors and their rates. `method.py` does the same in plain NumPy."""
    study = setup.plan.study

    # Plan one job that steps every model and scheme on every grid along the same Brownian paths.
    job = errors_job(setup.plan)

    # Sample it in chunks, of which only those that the folder lacks are computed.
    context.sample(MAIN, job, study.paths)
    _time_plugins(context)
    run = context.finish()

    # Reduce the sums to an error and its standard error for each N.
    errors = error_table(run)

    # Fit a line through log error against log N.
    rates = fit_rates(errors)

    # Write the tables, and the figures and the report that go with them.
    results = setup.kind.results(run)
    results.typed_errors, results.typed_rates = errors, rates
    save(results, setup, context.folder)
    return results


def explain(setup: Setup, context: RunContext) -> RunResults:
    """Run the paper's study both as stated and with the lookahead step."""
    study = setup.plan.study
    context.sample(MAIN, errors_job(setup.plan), study.paths)
    lookahead = comparison.lookahead_study(study)
    limits = {model.name: partial(comparison.wrong_limit, model) for model in lookahead.models}
    context.remember_each(comparison.CACHE_NAME, limits, "models")
    context.sample(comparison.STEP, errors_job(Plan(lookahead)), study.paths)
    return simulate(setup, context)


def check_claims(setup: Setup, context: RunContext) -> RunResults:
    """Run the paper's study, and the further ones that its other statements need."""
    context.sample(MAIN, errors_job(setup.plan), setup.plan.study.paths)
    for sample_set, study in claims.further_studies(setup.plan.study).items():
        context.sample(sample_set, claims.job_of(sample_set, study), study.paths)
    return simulate(setup, context)


def measure_minimal_error(setup: Setup, context: RunContext) -> RunResults:
    """Solve copies of each path, which show the minimal error and each scheme's true error."""
    context.sample(MAIN, minimal_job(setup.plan), setup.plan.study.paths)
    return _saved(setup, context)


def measure_bias(setup: Setup, context: RunContext) -> RunResults:
    """Measure each contract's price and bias on every grid."""
    _note_default_terms(context)
    sampling.integrate_every_grid(context)
    sampling.first_round(context)
    _time_plugins(context)
    return _saved(setup, context)


def advise(setup: Setup, context: RunContext) -> RunResults:
    """Measure the biases that matter, and add paths where it stays open if a grid will do."""
    _note_default_terms(context)
    if setup.asked is kinds.BIAS:
        # In a folder of advice, `bias` still owes every grid its quadrature.
        sampling.integrate_every_grid(context)
    sampling.first_round(context)
    sampling.search_the_grids(context)
    sampling.check_the_advised_grids(context)
    keep_timings(context)
    sampling.further_rounds(context)
    return _saved(setup, context)


def price(setup: Setup, context: RunContext) -> RunResults:
    """Price each contract to the study's error, by multilevel Monte Carlo."""
    _note_default_terms(context)
    pricer.price_all(context)
    # Even if every price is refused, the files are written, so that no earlier price stands.
    results = _saved(setup, context)
    pricer.require_a_price(results.run)
    return results


def verify(setup: Setup, context: RunContext) -> RunResults:
    """To check an engine is the whole study, so that is done by now."""
    return _saved(setup, context)


_FUNCTIONS: dict[str, Callable[[Setup, RunContext], RunResults]] = {
    kinds.ERRORS.name: simulate,
    kinds.SWEEP.name: simulate,
    kinds.PAPER.name: simulate,
    kinds.EXPLAINED.name: explain,
    kinds.CLAIMS.name: check_claims,
    kinds.MINIMAL_ERROR.name: measure_minimal_error,
    kinds.BIAS.name: measure_bias,
    kinds.ADVICE.name: advise,
    kinds.PRICES.name: price,
    kinds.VERIFY.name: verify,
}


def _checked(setup: Setup) -> dict[str, Any]:
    """What is found of the study's schemes, as results to cache."""
    cached = {flaws.CACHE_NAME: on_its_own_thread(partial(flaws.checked, setup.plan))}
    _require_fresh_samples(Run(setup.plan, cached=cached), bool(setup.where.scheduler))
    return cached


def _verified(setup: Setup) -> dict[str, Any]:
    """The same for its engine."""
    try:
        with setup.where.start_workers() as workers:
            context = RunContext(setup.plan, workers, setup.where.threads)
            return on_its_own_thread(partial(verified, context))
    except StepFailed:
        withdraw_the_verdict(setup)
        raise


def _require_fresh_samples(run: Run, is_on_a_cluster: bool) -> None:
    """A price would seem to rest on all its paths, and rest on a few that repeat."""
    for pair in run.plan.pairs if run.study.payoffs else []:
        for flaw in flaws.flaws_in(run, pair.scheme, pair.case.model.name):
            if flaw.limit is Limit.NOT_SAMPLED:
                raise InputError(f"{pair.scheme.name} cannot be sampled: {flaw.fault}.")
            if is_on_a_cluster and flaw.fault.status is Fault.FRESH_NUMBERS:
                raise InputError(
                    f"{pair.scheme.name} ignores its seed, so each task of a cluster might draw "
                    "the same paths. Draw them from the seed that simulate is given."
                )


@contextmanager
def _started(setup: Setup) -> Iterator[RunContext]:
    where = setup.where
    with ExitStack() as stack:
        stack.enter_context(workers := where.start_workers())
        folder = None
        if setup.folder:
            opened = writing(setup.folder, setup.plan.study, setup.kind.name, where.command)
            folder = stack.enter_context(opened)
        context = RunContext(setup.plan, workers, where.threads, folder, setup.kind.has_main_set)
        if setup.kept_totals:
            context.keep_main_sample(setup.kept_totals)
        yield context


def _saved(setup: Setup, context: RunContext) -> RunResults:
    results = setup.kind.results(context.finish())
    save(results, setup, context.folder)
    return results


def _time_plugins(context: RunContext) -> None:
    """A plot against cost needs the times, and opening the folder will not run a plugin."""
    if context.plan.study.plugins and context.folder:
        # The times are taken on grids of their own, and a failure there must not cost the tables.
        with suppress(StepFailed):
            keep_timings(context)


def _note_default_terms(context: RunContext) -> None:
    """A manifest spells every value out, so the first run notes which were not given."""
    defaults = {}
    for model in context.plan.study.models:
        defaults[model.name] = [key for key in MARKET_TERMS if key not in model.model_fields_set]
    context.remember(DEFAULT_TERMS, context.earlier(DEFAULT_TERMS) or defaults)


def _warn_once(cautions: Sequence[str], warned: set[str]) -> None:
    for caution in cautions:
        if caution not in warned:
            warned.add(caution)
            log.warning(caution)
