"""`verify`: the verdict on an engine, the schemes that it behaves like, and its bias."""

from collections.abc import Iterator, Sequence

import pandas as pd

from cirheston_cli.display.answer import Answer, Section, as_detail
from cirheston_cli.display.text_formats import Block
from cirheston_cli.display.wording import Row
from cirheston_cli.notation import figure
from cirheston_cli.problems import InputError, listed
from cirheston_cli.questions.advice.tables import WITHIN
from cirheston_cli.questions.bias.terms import contract_cautions, contract_terms
from cirheston_cli.questions.common import model_listing, omission_sentences
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.questions.verify import engine_bias, layouts
from cirheston_cli.questions.verify import finding as findings
from cirheston_cli.questions.verify.engine_bias import OfAnEnginesBias
from cirheston_cli.questions.verify.finding import Finding, OfAnEngine, Tested, Verdict
from cirheston_cli.questions.verify.known import KNOWN
from cirheston_cli.questions.verify.limits import require_few_enough_steps
from cirheston_cli.questions.verify.verifying import verify
from cirheston_cli.remarks import Remark, among, note
from cirheston_cli.runs.files import content_of
from cirheston_cli.runs.manifest import plugin_file
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import Plan, Run
from cirheston_cli.study.plugins.plugin import Plugin
from cirheston_cli.study.study import COPY_KEYS, ERROR_KEYS, PAPER_MODELS, Study

# A function that comes without a model is tried on this one, which is often at zero.
_MODEL_OF_AN_ENGINE = "model5"


def prepare(study: Study) -> Study:
    """A function is the study's one scheme. What an engine wrote is set against the known ones."""
    engines = [scheme for scheme in study.schemes if not scheme.is_built_in]
    if len(engines) + bool(study.dump) + bool(study.prices) != 1:
        raise InputError(
            "verify takes one engine: --plugin FILE.py, --dump PATHS or --prices TABLE"
        )
    models = {model.parameters: model for model in study.models}
    if len(models) > 1 and tuple(model.name for model in study.models) == PAPER_MODELS:
        if not engines:
            raise InputError(
                "Say which model the engine was given: as FILE, or by --model and --set"
            )
        models = {one: model for one, model in models.items() if model.name == _MODEL_OF_AN_ENGINE}
    if len(models) != 1:
        names = listed([model.name for model in study.models], 5)
        raise InputError(f"verify takes one model; --pick one of {names}")
    [model] = models.values()
    require_few_enough_steps(study.steps or 1, "--steps")
    if study.prices and model.kind == "cir":
        raise InputError(f"{model.name} is of kind cir, and has no price to write an option on")
    if study.tolerance and not (study.payoffs or study.prices):
        raise InputError("A tolerance needs an option, as in --payoff put --strike 90%")
    if engines and study.payoffs and not study.steps:
        raise InputError("A bias needs the engine's own step count, as in --steps 52")
    return study.replace(models=[model], schemes=engines or list(KNOWN))


def forewarnings(plan: Plan, fit: Fit) -> Iterator[str]:
    """The user has asked for no scheme, so none counts as skipped."""
    yield from contract_cautions(plan.study) if plan.study.strikes else ()


def answer(run: Run, fit: Fit) -> Answer:
    study, [model], written = run.study, run.study.models, run.study.dump or run.study.prices
    finding, biases = Finding.from_json(run.cached[findings.CACHE_NAME]), _stored_biases(run)
    source = layouts.PRICES if study.prices else layouts.DUMP if study.dump else layouts.FUNCTION

    answers = [layouts.on_the_limit(finding), layouts.on_the_scheme(finding)]
    if biases or not study.payoffs or study.prices:
        answers.append(layouts.on_the_bias(biases, written is None, model.kind != "cir"))
    unseen = layouts.on_the_unseen(finding)
    remarks = [layouts.sentence(note(finding.remarks))] if finding.remarks else []
    verdict = {
        "source": source,
        "verdict": finding.verdict.value,
        "schemes": " ".join(finding.schemes),
        "cause": layouts.cause_in_words(finding.cause),
        "note": " ".join([*omission_sentences([model]), *remarks, *unseen]),
        "model": model.name,
        "engine": written.name if written else study.schemes[0].name,
    }
    tables = {
        "verdict.csv": pd.DataFrame([verdict]),
        "tested.csv": pd.DataFrame(list(finding.tested), columns=list(Tested._fields)),
        # An empty table replaces that of an earlier run, which would no longer be true.
        "engine_bias.csv": pd.DataFrame(biases, columns=engine_bias.COLUMNS),
    }

    engine = _engine(run)
    subject = f"The {engine}, under {model.name} ({_terms(model)})"
    tested: list[Block] = [f"{subject}. The seed was {study.seed}."]
    tested += [f"Its SHA-256 hash is {written.sha256}."] if written else []
    of_the_bias: list[Block] = (
        [layouts.bias_table(biases), *contract_terms(study)] if biases else []
    )
    is_like_a_dump = among(finding.remarks, OfAnEngine.ONLY_ITS_OWN_MODEL)
    how = layouts.METHODS[layouts.DUMP if is_like_a_dump else source]
    how = [*how, layouts.OF_THE_BIAS] if biases and not run.provisos else how
    for_a_reviewer = [
        Section("What was tested", lambda: [*tested, model_listing("The model", [model])]),
        Section("How", lambda: how),
        Section(
            "Evidence", lambda: layouts.tested_blocks(tables["tested.csv"], bool(study.prices))
        ),
        Section("The known schemes", lambda: layouts.glossary(finding.schemes)),
    ]
    return Answer(
        heading="Verification",
        subject=f"the {engine}",
        tables=tables,
        attributes={
            **{key: verdict[key] for key in ("verdict", "cause", "note")},
            "schemes": list(finding.schemes),
            "bias": tables["engine_bias.csv"] if biases else None,
        },
        main=tables["verdict.csv"],
        findings=answers,
        sections=[
            Section("", lambda: [subject, *answers]),
            Section("Bias", lambda: of_the_bias),
            Section("Limits of this verdict", lambda: unseen),
            *as_detail(for_a_reviewer),
        ],
        asides=answers[2:] if biases else [],
        listings={f"The source of {one.name}": _source_of(one, run) for one in study.plugins},
        failure=_failure(finding, biases if study.tolerance else []),
    )


def _stored_biases(run: Run) -> list[Row]:
    return [
        row | {"remarks": tuple(Remark.from_json(one, OfAnEnginesBias) for one in row["remarks"])}
        for row in run.cached.get(engine_bias.CACHE_NAME, [])
    ]


def _failure(finding: Finding, judged_biases: Sequence[Row]) -> str | None:
    if finding.verdict is Verdict.WRONG:
        return "The engine is wrong."
    if finding.verdict is Verdict.UNDECIDED:
        return "The engine is not shown to be consistent."
    if any(row["status"] != WITHIN for row in judged_biases):
        return "The engine's bias is not shown to be within the tolerance."
    return None


def _engine(run: Run) -> str:
    """Its name, and how much was seen of it."""
    study, size = run.study, run.cached[findings.CACHE_NAME]["size"]
    if study.prices:
        return f"table {study.prices.name}".strip() + f" of {size['prices']:,} prices"
    if study.dump:
        counts = f" of {size['paths']:,} paths and {size['steps']:,} steps"
        return f"dump {study.dump.name}".strip() + counts
    return f"function {study.schemes[0].name}"


def _terms(model: Model) -> str:
    terms = f"Feller index {figure(model.feller)}, T = {model.T:g}"
    if model.kind != "cir":
        terms += f", s0 = {model.s0:g}, mu = {model.mu:g}, dividend = {model.dividend:g}"
    return terms


def _source_of(plugin: Plugin, run: Run) -> str:
    """An opened folder has the text only in its copy."""
    copy = run.folder and content_of(run.folder / plugin_file(plugin))
    return plugin.source or (copy or b"").decode(errors="replace")


VERIFY: Question = Question(
    name="verify",
    command="verify",
    files=("verdict.csv", "tested.csv", "engine_bias.csv"),
    unused_keys=(
        *(*ERROR_KEYS, *COPY_KEYS),
        *("rmse", "fit", "levels", "base_steps", "vary", "chunk_size"),
    ),
    defaults={"paths": 2**14},
    prepare=prepare,
    forewarnings=forewarnings,
    compute=verify,
    answer=answer,
    writes_report=True,
    keeps_sums=False,
)
