"""What a manifest keeps of a plugin, so that its folder opens without running any code."""

from itertools import product
from typing import Any, NoReturn

from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.core.schemes.forms import Noise, StandIn
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.store.files import file_name
from cirheston_cli.study.plugin import Plugin
from cirheston_cli.study.study import Study


def plugin_file(plugin: Plugin) -> str:
    """Where a run's folder keeps its copy of the plugin."""
    return f"plugins/{file_name(plugin.name)}.py"


def declarations(plugin: Plugin, study: Study) -> dict[str, Any]:
    """For a scheme, these hold its answer to every question that the study's tables will ask."""
    known: dict[str, Any] = {"file": plugin_file(plugin), "kernel": plugin.kernel}
    if isinstance(plugin, UserPayoff):
        reads = {"reads": list(plugin.reads)} if plugin.reads else {}
        return known | {"payoff": plugin.description} | reads
    models = [case.model for case in study.cases]
    undefined = {}
    questions: list[tuple[float, str, str, float]] = []
    for model in models:
        if reason := plugin.undefined(model.parameters):
            undefined[_key(model.parameters)] = reason
        questions += product([model.feller], model.quantities, study.norms, study.p)
    if study.payoffs:
        # The proved order of a bias follows from that of the sup-norm error of x.
        questions += [(model.feller, "x", "sup", 1.0) for model in models]
    orders = {}
    for question in questions:
        if (order := plugin.order(*question)) is not None:
            orders[_key(question)] = order
    if plugin.noise is Noise.AREA:
        known["area"] = True
    if not plugin.is_compiled:
        known["step_cost"] = plugin.step_cost
    if plugin.comes_in_blocks:
        known["blocks"] = True
    return known | {"undefined": undefined, "orders": orders}


def stand_in(name: str, declared: dict[str, Any]) -> Plugin:
    """A plugin that only repeats what the real one declared. It has no source."""
    known = {"name": name, "kernel": declared["kernel"], "source": ""}
    if "payoff" in declared:
        reads = tuple(declared.get("reads", ()))
        return UserPayoff(
            function=_cannot_run, description=declared["payoff"], reads=reads, **known
        )
    undefined, orders = dict(declared["undefined"]), dict(declared["orders"])
    return Scheme(
        description="A plugin",
        form=StandIn(bool(declared.get("blocks"))),
        step_cost=int(declared.get("step_cost", Scheme.step_cost)),
        noise=Noise.AREA if declared.get("area") else Noise.INCREMENTS,
        undefined=lambda model: undefined.get(_key(model)),
        order=lambda *question: orders.get(_key(question)),
        **known,
    )


def _cannot_run(*_: object) -> NoReturn:
    raise NotImplementedError("a run's folder never runs code")


def _key(arguments: tuple[object, ...]) -> str:
    return " ".join(map(str, arguments))
