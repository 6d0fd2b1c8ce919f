"""The paper's policy with a deadline, on bars."""

import numpy as np

from ofi_baselines.core.protocol import NoSolution
from ofi_baselines.orders.schedules import Schedule, View, line
from ofi_gym import Codec, checks
from ofi_gym.engine.compiling.jit import kernel
from ofi_gym.problems.orders.dataset import RECENT, recent_imbalance

Array = np.ndarray


@kernel
def first_rates(steps: Array, x: Array, y: Array, kappa: Array, kept: float, leak: float, out: Array) -> None:
    """The first α of: minimise Σ α² + κY², with x' = x − α, Y' = kept·Y − leak·α, and x = 0 after `steps`.

    The value is Ax² + BY² + CxY, found backwards from the last step, which trades all that is left.
    """
    for lane in range(len(out)):
        A, B, C = 1.0, kappa[lane], 0.0
        on_x, on_y = 1.0, 0.0
        for _ in range(int(steps[lane]) - 1):
            curvature = 1 + A + leak * (C + leak * B)
            on_x, on_y = (A + leak * C / 2) / curvature, kept * (C / 2 + leak * B) / curvature
            A, B = A - curvature * on_x**2, kappa[lane] + kept**2 * B - curvature * on_y**2
            C = kept * C - 2 * curvature * on_x * on_y
        out[lane] = on_x * x[lane] + on_y * y[lane]


class FlowAware(Schedule):
    """Time is in bars, the rate is a share of a bar's volume, and Y is the imbalance of the last 16 bars.

    β and the variance of Y are fitted on the days before the first order. Our own trades count in Y as anyone's
    do, so η = β. κ is a preference: at `weight` 1, a usual Y² costs as much as the steady rate's α².
    """

    def __init__(self, name: str, codec: Codec, weight: float = 1.0) -> None:
        super().__init__(name, codec)
        self.weight = checks.number("weight", weight, 0, 1e6)
        earlier = [dataset.earlier_bars for dataset in codec.problem.selection.datasets]
        paths = [recent_imbalance(bars)[RECENT:] for bars in earlier if bars is not None]
        squares, count = sum(float(y[:-1] @ y[:-1]) for y in paths), sum(len(y[1:]) for y in paths)
        if count < 2 * RECENT or not squares:
            raise NoSolution(
                "It is fitted on the imbalance of the days before the first order, and there is too little."
            )
        self.kept = float(np.clip(sum(y[:-1] @ y[1:] for y in paths) / squares, 0, 1))
        self.variance = squares / count

    def wanted_left(self, view: View) -> Array:
        steps = np.ceil(line(view) / view["bar_share"] - 1e-3) + 1
        # The paper sells, and counts buying as positive. The observation counts our own side as positive.
        size = np.maximum(view["size"], 1e-12)
        y, volumes = -view["recent_imbalance"], size / view["bar_share"]
        rates = np.empty(len(steps))
        kappa = self.weight * size**2 / self.variance
        first_rates(steps, view["left"] * volumes, y, kappa, self.kept, 1 - self.kept, rates)
        return view["left"] - rates / volumes
