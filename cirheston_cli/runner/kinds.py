"""The kinds of study: which keys each takes, and which files it writes."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.minimal import POWERS
from cirheston_cli.core.schemes import IN_LAW, SCHEMES
from cirheston_cli.core.schemes.forms import Simulate
from cirheston_cli.problems import InputError, listed
from cirheston_cli.questions.bias import jobs
from cirheston_cli.questions.errors.errors import errors_job
from cirheston_cli.questions.minimal.bracket import DEFAULT_COPIES, DEFAULT_SUBSTEPS, minimal_job
from cirheston_cli.questions.paper import claims
from cirheston_cli.questions.paper.comparison import published_rates
from cirheston_cli.questions.verify.known import KNOWN
from cirheston_cli.questions.verify.limits import require_few_enough_steps
from cirheston_cli.results.advice import DEFAULT_SCHEMES, AdviceResults
from cirheston_cli.results.bias import BiasResults
from cirheston_cli.results.claims import ClaimResults
from cirheston_cli.results.errors import ErrorResults
from cirheston_cli.results.minimal import MinimalResults
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.results.paper import ExplainedResults, PaperResults
from cirheston_cli.results.price import PriceResults
from cirheston_cli.results.verdict import VerdictResults
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import (
    CONTRACT_KEYS,
    COPY_KEYS,
    ENGINE_KEYS,
    ERROR_KEYS,
    PAPER_MODELS,
    PRICING_SCHEMES,
    Study,
)

log = logging.getLogger(__name__)

# A rate needs a few grids to go by, however long the base grid is.
_LOWEST_FINEST_LEVEL = 3
# Advice starts with these paths on all grids, or with fewer if they only check the quadrature.
_FIRST_PATHS, _FIRST_PATHS_OF_A_CHECK = 10_000, 2000
# A function that comes without a model is tried on this one, which is often at zero.
_MODEL_OF_AN_ENGINE = "model5"
_NOT_OF_A_CONTRACT = (*ERROR_KEYS, *COPY_KEYS, *ENGINE_KEYS)


@dataclass(frozen=True)
class Kind:
    # A manifest stores this name.
    name: str
    results: type[RunResults]
    # This is what runs on the study's own count of paths. A price has no such job.
    main_job: Callable[[Plan], Job[Any]] | None
    tables: tuple[str, ...]
    unused_keys: tuple[str, ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # By default, the grids of a contract go up to about this many steps.
    finest_steps: int = 0
    # This kind does all that the plainer one does. Its folder keeps it if that one runs there.
    extends: "Kind | None" = None
    # A dry run cannot count this work.
    further_work: str = ""
    # A run writes these unasked. Those that a folder already has are kept up to date in any case.
    writes_figures: bool = False
    writes_report: bool = False
    # Without this, it stores only what it has decided, and does all its work again each time.
    keeps_sums: bool = True

    @property
    def has_main_set(self) -> bool:
        return self.main_job is not None

    def is_richer_than(self, other: "Kind") -> bool:
        if self.extends is None:
            return False
        return self.extends is other or self.extends.is_richer_than(other)

    def prepared(self, study: Study) -> Study:
        """The study as this kind runs it. One that it cannot run is refused."""
        if "payoffs" in self.unused_keys:
            study = _with_coupled_paths(study)
        if self is VERIFY:
            study = _with_one_engine(study)
        if all(model.kind == "cir" for model in study.models):
            study = _with_engines_of_the_variance(study)
        if objection := _objection(self, study):
            raise InputError(objection)
        study = study.without(*self.unused_keys).with_defaults(**self.defaults)
        if self is ADVICE:
            is_exact = all(contract.payoff.has_exact_price for contract in study.contracts)
            study = study.with_defaults(paths=_FIRST_PATHS_OF_A_CHECK if is_exact else _FIRST_PATHS)
        if self.finest_steps:
            finest = (self.finest_steps // study.base_steps).bit_length() - 1
            study = study.with_defaults(levels=(0, max(finest, _LOWEST_FINEST_LEVEL)))
        return study

    def table_names(self, study: Study) -> list[str]:
        """The tables that a run of this study may write."""
        names = list(self.tables)
        if study.negativity:
            names.append("negativity.csv")
        if self is ADVICE and len(study.cases) * len(study.contracts) > 1:
            names.append("overall.csv")
        return names


ERRORS: Kind = Kind(
    name="errors",
    results=ErrorResults,
    main_job=errors_job,
    tables=("errors.csv", "rates.csv"),
    unused_keys=(*CONTRACT_KEYS, *COPY_KEYS, *ENGINE_KEYS),
)
SWEEP: Kind = replace(ERRORS, name="sweep", extends=ERRORS, writes_figures=True)
PAPER: Kind = replace(
    ERRORS,
    name="paper",
    results=PaperResults,
    tables=(*ERRORS.tables, "comparison.csv"),
    extends=ERRORS,
    writes_figures=True,
    writes_report=True,
)
EXPLAINED: Kind = replace(
    PAPER,
    name="paper-explained",
    results=ExplainedResults,
    tables=(*PAPER.tables, "explanation.csv"),
    extends=PAPER,
    further_work="the lookahead step, which takes about twice as long again",
)
CLAIMS: Kind = replace(
    ERRORS,
    name="claims",
    results=ClaimResults,
    tables=(*ERRORS.tables, "claims.csv"),
    defaults={"norms": ("terminal", "max"), "negativity": True},
    extends=ERRORS,
    further_work="the puts, the minimal error and the sweep, which take about as long again",
    writes_figures=True,
    writes_report=True,
)
MINIMAL_ERROR: Kind = Kind(
    name="minimal-error",
    results=MinimalResults,
    main_job=minimal_job,
    tables=("minimal.csv", "efficiency.csv", "rates.csv"),
    unused_keys=(
        *CONTRACT_KEYS,
        *ENGINE_KEYS,
        "norms",
        "reference",
        "reference_scheme",
        "negativity",
    ),
    # Each path takes thousands of times the work that it does in a study of errors.
    defaults={
        "levels": (2, 8),
        "paths": 2000,
        "p": POWERS,
        "copies": DEFAULT_COPIES,
        "substeps": DEFAULT_SUBSTEPS,
    },
    writes_figures=True,
)
BIAS: Kind = Kind(
    name="bias",
    results=BiasResults,
    main_job=jobs.main_job,
    tables=("bias.csv", "weak_rates.csv"),
    unused_keys=(*_NOT_OF_A_CONTRACT, "tolerance", "rmse", "notional", "max_paths"),
    finest_steps=1024,
    further_work="the quadrature, about 0.05 s for each model, scheme and grid",
    writes_figures=True,
)
ADVICE: Kind = Kind(
    name="advice",
    results=AdviceResults,
    main_job=jobs.main_job,
    tables=(*BIAS.tables, "advice.csv"),
    unused_keys=(*_NOT_OF_A_CONTRACT, "rmse"),
    defaults={"schemes": DEFAULT_SCHEMES},
    finest_steps=4096,
    extends=BIAS,
    further_work=f"{BIAS.further_work} that matters, and the paths that decisions need",
)
PRICES: Kind = Kind(
    name="price",
    results=PriceResults,
    main_job=None,
    tables=("price.csv", "levels.csv"),
    unused_keys=(*_NOT_OF_A_CONTRACT, "tolerance", "paths", "fit"),
    defaults={"schemes": PRICING_SCHEMES},
    finest_steps=2**20,
    further_work="the paths, which a pilot run decides; a long run states its time",
    writes_figures=True,
)
VERIFY: Kind = Kind(
    name="verify",
    results=VerdictResults,
    main_job=None,
    tables=("verdict.csv", "tested.csv", "engine_bias.csv"),
    unused_keys=(
        *ERROR_KEYS,
        *COPY_KEYS,
        "rmse",
        "fit",
        "levels",
        "base_steps",
        "vary",
        "chunk_size",
    ),
    defaults={"paths": 2**14},
    writes_report=True,
    keeps_sums=False,
)
KINDS = {
    kind.name: kind
    for kind in (
        ERRORS,
        SWEEP,
        PAPER,
        EXPLAINED,
        CLAIMS,
        MINIMAL_ERROR,
        BIAS,
        ADVICE,
        PRICES,
        VERIFY,
    )
}


def kind_of(study: Study, name: str | None = None) -> Kind:
    """The kind of this name, or else the one that the study's keys ask for."""
    if name is not None and name in KINDS:
        return KINDS[name]
    if study.dump or study.prices or study.steps:
        return VERIFY
    if study.rmse is not None:
        return PRICES
    if study.tolerance is not None:
        return ADVICE
    if study.payoffs:
        return BIAS
    if study.copies or study.substeps:
        return MINIMAL_ERROR
    return SWEEP if study.vary else ERRORS


def _with_coupled_paths(study: Study) -> Study:
    """Of all built-in schemes, those without strong errors are left out. Others are refused."""
    if {scheme.name for scheme in study.schemes} >= SCHEMES.keys():
        left_out = [one for one in study.schemes if one.is_built_in and one.name in IN_LAW]
        names = listed([scheme.name for scheme in left_out], len(IN_LAW))
        log.info("%s are skipped, since they converge in law only. `bias` measures them.", names)
        study = study.replace(schemes=[one for one in study.schemes if one not in left_out])
    for scheme in filter(None, [*study.schemes, study.reference_scheme]):
        if not scheme.has_strong_errors:
            why = "converges in law only" if scheme.is_built_in else "draws its own numbers"
            raise InputError(
                f"{scheme.name} {why}, so it has no strong error. Measure its weak error with "
                "`bias`, as in: cirheston bias --payoff put --strike 100%"
            )
    return study


def _with_engines_of_the_variance(study: Study) -> Study:
    schemes = [
        replace(one, form=replace(one.form, gives_v_alone=True))
        if isinstance(one.form, Simulate)
        else one
        for one in study.schemes
    ]
    # Without an engine, the schemes must stay open to the defaults of the kind.
    return study.replace(schemes=schemes) if any(one.comes_in_blocks for one in schemes) else study


def _with_one_engine(study: Study) -> Study:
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


def _objection(kind: Kind, study: Study) -> str | None:
    if kind is SWEEP and study.vary is None:
        return "sweep needs --vary KEY=VALUES, as in --vary feller=0.5,1,2"
    if kind in (PAPER, EXPLAINED) and published_rates(study).empty:
        return "These options leave nothing that the paper tabulates; use `simulate`."
    if kind is CLAIMS:
        return claims.objection(study.with_defaults(**kind.defaults))
    if kind is MINIMAL_ERROR and not set(study.p) <= set(POWERS):
        return "The minimal error is measured for p = 1 and p = 2 only."
    if kind is ADVICE and study.tolerance is None:
        return "advise needs --tolerance, as in 0.05, 5bp or 0.1vol"
    if kind is PRICES and study.rmse is None:
        return "price needs --rmse, as in 0.01 or 1bp"
    if kind in (BIAS, ADVICE, PRICES) and not study.payoffs:
        return "Name an option, as in --payoff asian-put --strike 100"
    return None
