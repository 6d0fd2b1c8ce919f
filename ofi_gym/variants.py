"""The environments, as data: the keywords that each takes, its defaults, and how they make a `Problem`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ofi_gym import checks
from ofi_gym.flow import Flow, Replay
from ofi_gym.kernel.layout import MARKET
from ofi_gym.problem import LIMITS, Problem
from ofi_gym.scenario import DEFAULT_ENV, load_scenario

_COMMON = (*MARKET, "risk", "x0", "y0", "dt")
_IMPACT = ("impact_power", "impact")
_INGREDIENTS = (*_IMPACT, "leakage", "leakage_schedule", "information")
_OPEN = (*_COMMON, *_INGREDIENTS, "max_rate", "time_limit")


@dataclass(frozen=True)
class Variant:
    summary: str
    keywords: tuple[str, ...]
    defaults: dict[str, Any] = field(default_factory=dict)
    build: Callable[..., Problem] = Problem


def _price_risk(risk: str = "linear", **keywords: Any) -> Problem:
    if risk != "linear":
        raise ValueError(f"risk must be 'linear' here, where the running risk is c·x·S, not {risk!r}.")
    return Problem(risk=risk, **keywords)


def _randomized(point: dict[str, float] | None = None, **keywords: Any) -> Problem:
    ranges = {}
    for name in MARKET:
        low, high = ranges[name] = checks.span(checks.number_or_range(name, keywords.pop(name), *LIMITS[name]))
        if low == 0 < high:
            raise ValueError(f"{name} is drawn on a log scale, so its range must start above 0.")
    values = {name: math.sqrt(low * high) for name, (low, high) in ranges.items()}
    if point is not None and not isinstance(point, dict):
        raise ValueError(f"point must be a dictionary such as {{'kappa': 5.0}}, not {point!r}.")
    checks.known_keys("parameter of point", point or {}, MARKET)
    for name, value in (point or {}).items():
        values[name] = checks.number(name, value, ranges[name][0] / 100, ranges[name][1] * 100)
    return Problem(**values | keywords, ranges=tuple(ranges.values()), pinned=point is not None)


def _replay(flow: Any = None, split: str = "train", **keywords: Any) -> Problem:
    if flow is None:
        raise ValueError(
            "OFIReplay-v0 needs recorded flow. Run `ofi-gym calibrate TRADES --out market.toml`, and pass "
            "market.toml as the scenario."
        )
    flow = flow if isinstance(flow, Flow) else Flow.load(flow)
    problem = Problem(**{"dt": flow.dt} | keywords, replay=Replay(flow, split))
    if not math.isclose(problem.dt, flow.dt):
        raise ValueError(f"dt is {problem.dt:g}, but the flow has dt = {flow.dt:g}. Calibrate again with --dt.")
    return problem


VARIANTS = {
    DEFAULT_ENV: Variant("Sell at any pace, with no deadline", _OPEN),
    "OFIExecutionDiscrete-v0": Variant("The same, on a grid of rates", (*_OPEN, "n_rates"), {"n_rates": 21}),
    "OFIFixedHorizon-v0": Variant(
        "Sell by a deadline",
        (*_COMMON, *_INGREDIENTS, "max_rate", "horizon"),
        {"horizon": 3.0, "risk": "quadratic", "eta": 0.05},
    ),
    "OFIParticipation-v0": Variant(
        "Choose a share of each volume bucket",
        (*_COMMON, *_IMPACT, "psi", "time_limit"),
        {"psi": "linear", "beta": 0.2, "sigma": 0.1, "eta": 0.3, "kappa": 1.0, "c": 0.05, "dt": 1.0},
    ),
    "OFIPriceRisk-v0": Variant(
        "Sell by a deadline while the price moves",
        (*_COMMON, "max_rate", "horizon", "s0", "price_sigma", "rho"),
        {"horizon": 3.0, "eta": 0.05, "c": 0.3, "price_sigma": 0.2, "rho": 0.5},
        _price_risk,
    ),
    "OFIRandomized-v0": Variant(
        "New market parameters each episode, shown in the observation",
        (*_COMMON, "max_rate", "time_limit", "point"),
        {"beta": (0.02, 0.5), "sigma": (0.07, 0.2), "eta": (0.025, 0.15), "kappa": (2.5, 20), "c": (0.05, 0.4)},
        _randomized,
    ),
    "OFIReplay-v0": Variant("Sell into recorded order flow", (*_OPEN, "horizon", "flow", "split"), {}, _replay),
}


def flatten(variant: str | None, scenario: Any, keywords: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The id and its keywords, with those of the scenario under the ones given."""
    loaded = None if scenario is None else load_scenario(scenario)
    variant = variant or (loaded.env if loaded else DEFAULT_ENV)
    if variant not in VARIANTS:
        raise checks.unknown("environment", variant, VARIANTS)
    allowed = VARIANTS[variant].keywords
    checks.known_keys(f"{variant} keyword", keywords, (*allowed, "normalize", "render_mode", "scenario"))
    for name in keywords.keys() - set(allowed):
        raise ValueError(f"{name} is no parameter of the problem. Pass it to gym.make.")
    if loaded is None:
        return variant, keywords
    if loaded.env != variant and loaded.env in VARIANTS:
        lost = VARIANTS[loaded.env].defaults.keys() - set(allowed) - {"n_rates"}
        if lost or loaded.env == "OFIRandomized-v0":
            raise ValueError(f"Scenario {loaded.name!r} is written for {loaded.env}, and does not fit {variant}.")
    try:
        checks.known_keys(f"{variant} keyword", loaded.parameters, allowed)
    except ValueError as error:
        raise ValueError(f"Scenario {loaded.name!r}, written for {loaded.env}: {error}") from None
    recorded = {"flow": str(loaded.flow)} if loaded.flow and "flow" in allowed else {}
    return variant, recorded | loaded.parameters | keywords


def make_problem(variant: str | None = None, scenario: Any = None, **keywords: Any) -> Problem:
    """The problem of an environment id. Keywords override the scenario, which overrides the defaults."""
    variant, keywords = flatten(variant, scenario, keywords)
    chosen = VARIANTS[variant]
    for name in chosen.defaults:
        if keywords.get(name, True) is None:
            raise ValueError(f"{name} cannot be None in {variant}.")
    return chosen.build(**chosen.defaults | keywords)
