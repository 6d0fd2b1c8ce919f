"""The two queues with our lot in its place, as text and as a picture. The front of a queue is on the left."""

from typing import Any

from ofi_gym.problems.queue.rules import NO_ORDER

_LOOKS = {"bid": ("o", "#0072B2"), "ask": ("o", "#999999"), "ours": ("X", "#D55E00")}


def _queues(state: Any) -> dict[str, list[str]]:
    """Whose each lot is, from the front."""
    ask = ["ask"] * int(state.a)
    if state.ahead != NO_ORDER:
        ask.insert(int(state.ahead), "ours")
    return {"ask": ask, "bid": ["bid"] * int(state.b)}


def _summary(state: Any) -> str:
    return f"x={state.x:.0f}  y={state.y:+.0f}  steps_left={state.steps_left:.0f}"


def text(state: Any) -> str:
    rows = [f"{side} | {' '.join(_LOOKS[lot][0] for lot in lots)}" for side, lots in _queues(state).items()]
    return "\n".join([_summary(state), *rows])


def picture(axes: Any, state: Any, depth: int) -> None:
    for row, lots in enumerate(_queues(state).values()):
        axes.barh(row, 0.86, 0.6, [place + 0.57 for place in range(len(lots))], color=[_LOOKS[lot][1] for lot in lots])
    if state.ahead != NO_ORDER:
        axes.text(state.ahead + 1, -0.34, "ours", color=_LOOKS["ours"][1], ha="center", fontsize=9)
    axes.set(xlim=(0.4, depth + 1.6), ylim=(1.6, -0.6), xlabel="place in the queue")
    axes.set_yticks([0, 1], ["ask", "bid"])
    axes.locator_params("x", integer=True)
    axes.set_title(_summary(state), loc="left", fontsize=10)
