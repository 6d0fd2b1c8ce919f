"""The fill model as the engine compiles it. A lane carries its order's row, which halves its scattered reads."""

from typing import Any, NamedTuple

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.engine.problem.protocol import Step
from ofi_gym.problems.orders import fills
from ofi_gym.problems.orders.tables import Order, Tables, order_at, prefetch_bar


class Lane(NamedTuple):
    """The fields of `fills.State`, and the order's row."""

    left: Any
    impact: Any
    move: Any
    filled: Any
    backlog: Any
    line: Any
    order: Any
    bar: Any
    twap_filled: Any
    twap_impact: Any
    steady: Any
    terms: Order


@inline
def carrying(state: fills.State, terms: Order) -> Lane:
    left, impact, move, filled, backlog, line, order, bar, twap_filled, twap_impact, steady = state
    return Lane(left, impact, move, filled, backlog, line, order, bar, twap_filled, twap_impact, steady, terms)


def start(tables: Tables, key: Any) -> Lane:
    state = fills.start(tables, key)
    return carrying(state, order_at(tables, state.order))


def step(tables: Tables, lane: Lane, share: Any, shocks: Any) -> Step:
    state, costs, done, elapsed = fills.step_of(tables, lane.terms, lane, share)
    return Step(carrying(state, lane.terms), costs, done, elapsed)


def observe(tables: Tables, lane: Lane) -> tuple[Any, ...]:
    # The engine also observes just before a step, to read the action. That short loop is the place to fetch ahead.
    prefetch_bar(tables, lane.bar + 1)
    return fills.values_of(tables, lane.terms, lane)
