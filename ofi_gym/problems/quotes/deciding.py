"""Ask any policy to wait, rest or take, as the environment would."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofi_gym.engine.evaluating.policies import as_predict, fitted_to
from ofi_gym.engine.problem.codec import Codec
from ofi_gym.problems import recorded
from ofi_gym.problems.quotes import ENV_ID
from ofi_gym.problems.quotes.columns import scales_with
from ofi_gym.problems.quotes.problem import QuotesProblem

Array = np.ndarray
Decide = Callable[[Array, Any], tuple[Array, Any]]
"""(a row of the problem's columns in model units for each lane, memory) → (actions, memory). It starts as None."""

# What an agent's best choice depends on, besides the quotes and the orders.
ASSUMPTIONS = ("step_seconds", "latency_ms", "child_size", "maker_bps", "taker_bps", "sweep")


def made_for(policy: Any) -> QuotesProblem | None:
    """The problem that a baseline or a saved run was made for."""
    return recorded.problem_of(policy, QuotesProblem, "quotes", ENV_ID)


def other_assumptions(policy: Any, problem: QuotesProblem) -> str:
    """What a saved run was trained with that differs here, in words."""
    own = made_for(policy)
    if own is None or own.recorded_spans is None:
        return ""
    pairs = {name: (getattr(own, name), getattr(problem, name)) for name in ASSUMPTIONS}
    return ", ".join(f"{name} = {then} (here {now})" for name, (then, now) in pairs.items() if then != now)


def decider(policy: Any, problem: QuotesProblem) -> Decide:
    """A policy that knows no spaces of its own, such as a function, gets the normalised ones."""
    own, scales = made_for(policy), scales_with(problem.extra, 1)
    if own and (missing := [name for name in own.extra if name not in problem.extra]):
        raise ValueError(f"{policy!r} observes {', '.join(missing)}, which these quotes do not have.")
    names = [column.name for column in scales.columns]
    if hasattr(policy, "choose"):  # a baseline, which reads the columns by name
        return lambda values, _: (policy.choose(dict(zip(names, values.T, strict=True))), None)
    codec = policy.codec if own else Codec(problem, True, scales)
    # In float32 a network rounds by the size of its batch, and an executor has a batch of one.
    predict = as_predict(fitted_to(policy.in_float64() if hasattr(policy, "in_float64") else policy, codec))
    shown = np.array([names.index(name) for name in codec.names])

    def decide(values: Array, memory: Any) -> tuple[Array, Any]:
        scaled = (values.take(shown, axis=1) - codec.offsets) * codec.gains
        seen = np.minimum(np.maximum(scaled, codec.low), codec.high).astype(codec.dtype)
        actions, kept = predict(seen, memory and memory[0], np.full(len(seen), memory is None))
        return codec.checked_actions(actions, len(seen))[:, 0], (kept,)

    return decide
