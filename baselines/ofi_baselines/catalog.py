"""Baselines by name."""

import functools
from typing import Any

from ofi_baselines.curves import AlmgrenChriss, MyopicQuadratic, Vwap
from ofi_baselines.dp import Dp, optimum_of
from ofi_baselines.hjb import Hjb
from ofi_baselines.participation import SteadyParticipation
from ofi_baselines.planning import Planned
from ofi_baselines.policy import Baseline, Feedback, PerPoint
from ofi_baselines.riccati import GatheralSchied, Riccati
from ofi_baselines.search import NoSolution
from ofi_gym import Codec, Problem, checks, codec_of

BASELINES = {
    "vwap": "A steady rate",
    "two-stage-vwap": "VWAP, with its horizon chosen again at half the inventory",
    "receding-vwap": "VWAP, with its horizon chosen again at every step",
    "almgren-chriss": "The hyperbolic curve, made for the risk cx²",
    "myopic-quadratic": "The parabola that can finish early, made for the risk cx",
    "gatheral-schied": "Reacts to the price and ignores the flow, made for the risk cxS",
    "riccati": "The linear-quadratic optimum on a fixed horizon",
    "receding-riccati": "The same, with its horizon chosen again at every step",
    "hjb": "The optimum with no deadline, in continuous time",
    "dp": "The optimum of the environment itself, at its own dt",
}
_STRATEGIES = {
    "vwap": lambda problem: Vwap(problem) if problem.psi is None else SteadyParticipation(problem),
    "almgren-chriss": AlmgrenChriss,
    "myopic-quadratic": MyopicQuadratic,
    "gatheral-schied": GatheralSchied,
    "riccati": Riccati,
}
_PREFIXES: dict[str, dict[str, Any]] = {"": {}, "two-stage-": {"stages": 2}, "receding-": {"replan": "continuous"}}
_PLANNED = {prefix + name: (name, options) for name in _STRATEGIES for prefix, options in _PREFIXES.items()}
_OPTIONS = {"hjb": ("tolerance",), "dp": ("resolution",)}
_PLAN_OPTIONS = ("stages", "replan", "horizon", "timing_cost")


def is_baseline(name: str) -> bool:
    return name in BASELINES or name in _PLANNED


def check_options(name: str, options: dict[str, Any]) -> None:
    checks.known_keys(f"option of {name}", options, _OPTIONS.get(name, _PLAN_OPTIONS))


def make(name: str, env: Any, **options: Any) -> Baseline:
    """The baseline `name` for an environment. Where it has no meaning, `NoSolution` says why.

    Fixed-horizon strategies take `stages`, `replan`, `horizon` and `timing_cost`, and each also goes by
    `receding-NAME` and `two-stage-NAME`. `hjb` takes `tolerance`, and `dp` takes `resolution`.
    """
    if not is_baseline(name):
        raise checks.unknown("baseline", name, BASELINES)
    check_options(name, options)
    codec, build = codec_of(env), functools.partial(_build, name, options)
    try:
        return PerPoint(name, codec, build) if codec.problem.is_random else build(codec)
    except NoSolution as error:
        error.args = (f"{name} cannot run here. {error}",)
        raise


def _build(name: str, options: dict[str, Any], codec: Codec) -> Baseline:
    problem: Problem = codec.problem
    if name == "hjb":
        return Feedback(name, codec, Hjb(problem, **options))
    if name == "dp":
        return Feedback(name, codec, Dp(problem, **options) if options else optimum_of(problem))
    strategy, defaults = _PLANNED[name]
    return Planned(name, codec, _STRATEGIES[strategy](problem), **defaults | options)
