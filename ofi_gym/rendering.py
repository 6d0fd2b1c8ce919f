"""Text and pictures of running episodes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ofi_gym import checks
from ofi_gym.kernel import layout as at

if TYPE_CHECKING:
    from ofi_gym.simulator import Simulator

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 10}
MAX_RENDERED = 256
_BAR_WIDTH = 24


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise checks.unknown("render_mode", mode, METADATA["render_modes"])
    return mode


class Trail:
    """The path of each lane's current episode: rows of time, inventory, imbalance and cost so far."""

    def __init__(self, simulator: "Simulator") -> None:
        if simulator.lanes > MAX_RENDERED:
            raise ValueError(f"render_mode has a limit of {MAX_RENDERED} environments, not {simulator.lanes}.")
        self._simulator = simulator
        self._paths: list[list[tuple[float, ...]]] = [[] for _ in range(simulator.lanes)]

    def record(self) -> None:
        for path, column in zip(self._paths, self._simulator.state.T, strict=False):
            del path[int(column[at.STEP]) :]
            time = column[at.STEP] * self._simulator.problem.dt
            path.append((time, column[at.X], column[at.Y], column[at.IMPACT : at.RISK + 1].sum()))

    def draw(self, mode: str | None) -> tuple[Any, ...]:
        if not self._paths[0]:
            raise ValueError("There is nothing to render yet. Call reset() first.")
        draw = self._text if mode == "ansi" else self._picture
        return tuple(draw(np.array(path)) for path in self._paths)

    def _text(self, path: np.ndarray) -> str:
        time, x, y, cost = path[-1]
        bar = "#" * int(np.ceil(_BAR_WIDTH * x / path[0, 1]))
        return f"t={time:6.2f}  [{bar:<{_BAR_WIDTH}}]  x={x:.3f}  y={y:+.3f}  cost={cost:.3f}\n"

    def _picture(self, path: np.ndarray) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        scales = self._simulator.codec.scales
        time, x, y, cost = path.T
        figure = Figure(figsize=(6.4, 4.0), dpi=100)
        top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"top": 0.91, "bottom": 0.12, "right": 0.97})
        top.plot(time, x, color="#0072B2", marker="o", markevery=[-1])
        top.set(ylabel="inventory x", ylim=(0, 1.05 * x[0]), title=f"cost so far {cost[-1]:.3f}")
        bottom.axhline(0, color="0.8")
        bottom.plot(time, y, color="#D55E00", marker="o", markevery=[-1])
        reach = max(3 * scales.imbalance, 1.1 * np.abs(y).max())
        bottom.set(xlabel="volume time", ylabel="imbalance Y", ylim=(-reach, reach))
        bottom.set_xlim(0, max(1.5 * scales.horizon, 1.05 * time[-1]))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()
