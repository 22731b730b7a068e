"""The sums of options that formats 1 and 2 began. They keep their layout, and go on so."""

from dataclasses import replace

from cirheston_cli.questions.bias import jobs
from cirheston_cli.questions.price import tables
from cirheston_cli.questions.price.multilevel import sets_between
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.runs.folder import Admitted
from cirheston_cli.study.plan import MAIN, MainSet, Plan, Run, Sample


def to_go_on(plan: Plan, folder: Admitted) -> Plan:
    """The plan whose main sample set adds to the sums that the folder has."""
    if not jobs.compared_contracts(plan):
        return plan
    totals = folder.totals(MAIN)
    layout = _layout(plan, len(totals.totals) if totals else folder.files(MAIN).sound_size())
    # Format 2 shifted a lookback's maximum, so fresh rounds must stand in for its comparisons.
    begun_in = folder.manifest and folder.manifest["begun_in_format"]
    rounds = jobs.rounds_in({name: result.value for name, result in folder.cached.items()})
    if (begun_in == 2 and jobs.draws_maxima(plan.study)) or any(one.number == 0 for one in rounds):
        layout = layout._replace(needs_stand_ins=True)
    return Plan(plan.study, layout)


def as_stored(run: Run) -> Run:
    """An opened run, whose plan and whose names of sample sets fit its sums."""
    if MAIN in run.samples and jobs.compared_contracts(run.plan):
        layout = _layout(run.plan, len(run.samples[MAIN].totals))
        return replace(run, plan=Plan(run.study, layout))
    if run.manifest and run.manifest["format"] == 2:
        return replace(run, samples=run.samples | _of_shifted_maxima(run))
    return run


def _layout(plan: Plan, size: int | None) -> MainSet:
    """Format 1 had no comparisons, and format 2 no twins. Only the sums' length shows that."""
    for layout in (
        MainSet(),
        MainSet(with_twins=False),
        MainSet(compares=False, needs_stand_ins=True),
    ):
        if size == jobs.main_job(Plan(plan.study, layout)).size:
            return layout
    return MainSet()


def _of_shifted_maxima(run: Run) -> dict[str, Sample]:
    """Format 2 named the levels of a continuous lookback as it did those of one with dates."""
    pairs, renamed = {pair.names: pair for pair in run.plan.pairs}, {}
    contracts = {contract.key: contract for contract in run.study.contracts}
    for choice in (tables.Choice(**stored) for stored in run.cached.get(tables.CACHE_NAME, [])):
        today = SampleSets(run.plan, pairs[choice.model, choice.scheme], contracts[choice.contract])
        then = replace(today, contract=replace(today.contract, fixings=1))
        for one in sets_between(choice.first, choice.last):
            if then.name(one) in run.samples:
                renamed[today.name(one)] = run.samples[then.name(one)]
    return renamed
