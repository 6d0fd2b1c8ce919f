"""An exact grade: what a policy loses against the optimum, and where."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ofi_baselines.dp import Dp, optimum_of
from ofi_baselines.search import NoSolution
from ofi_gym import Codec, Decisions, Evaluation, Problem, checks, codec_of, evaluate
from ofi_gym.evaluation import MAX_EPISODES, is_wrapped, standard_error

Array = np.ndarray

_MAP_ROWS, _MAP_COLUMNS = 15, 21


@dataclass(frozen=True, eq=False)
class RegretMap:
    """Regret per episode in each cell of (x, y), by its cause. States beyond the edges count in the last cell."""

    x_edges: Array
    y_edges: Array
    too_fast: Array
    too_slow: Array


@dataclass(frozen=True, eq=False)
class Grade:
    """`regrets` holds each episode's sum of advantages Q − V, and `optima` its least expected cost.

    Where parameters are drawn, the episodes come in equal runs, one for each of `points`.
    """

    regrets: Array
    optima: Array
    solver_error: float
    map: RegretMap
    evaluation: Evaluation
    points: tuple[dict[str, float], ...] = ()

    @property
    def regret(self) -> float:
        """The expected excess cost over the optimum."""
        return float(self.regrets.mean())

    @property
    def optimum(self) -> float:
        return float(self.optima.mean())

    @property
    def share(self) -> float:
        """The regret as a share of the optimum; over several parameter points, the mean of their shares."""
        return float(self._shares().mean())

    @property
    def standard_error(self) -> float:
        return standard_error(independent_means(self.regrets, len(self.points)))

    @property
    def interval(self) -> tuple[float, float]:
        """95% for `regret`."""
        return mean_interval(independent_means(self.regrets, len(self.points)))

    @property
    def share_interval(self) -> tuple[float, float]:
        return mean_interval(self._shares())

    def _shares(self) -> Array:
        count = len(self.points)
        optima = independent_means(self.optima, count) if count else self.optimum
        return independent_means(self.regrets, count) / optima

    def __repr__(self) -> str:
        return (
            f"Grade(regret {self.regret:.5f} ± {self.standard_error:.5f}, {self.share:.3%} of the optimum "
            f"{self.optimum:.5f}, solver error {self.solver_error:.0e})"
        )


def independent_means(samples: Array, points: int) -> Array:
    """Episodes at one parameter point are alike, so there the points are the sample."""
    return samples.reshape(points, -1).mean(axis=1) if points else samples


def mean_interval(samples: Array) -> tuple[float, float]:
    """Student's 95% interval for the mean."""
    half = float(special.stdtrit(max(len(samples) - 1, 1), 0.975)) * standard_error(samples)
    return float(samples.mean()) - half, float(samples.mean()) + half


def grade(
    policy: Any, env: Any, episodes: int = 20_000, seed: int = 0, points: int = 16, optimum: Dp | None = None
) -> Grade:
    """Grade anything that `evaluate` takes, by the expected sum of advantages along its own paths.

    Where the parameters change each episode, the episodes are shared among `points` fresh parameter points.
    `optimum` is a `Dp` of the same problem, to use in place of the default one.
    """
    codec = codec_of(env)
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    if codec.problem.replay is not None:
        raise NoSolution("Recorded flow has no known optimum. Compare policies with ofi_gym.evaluate.")
    if optimum is not None and optimum.problem != codec.problem:
        raise ValueError("optimum was solved for another problem than the environment's.")
    if not codec.problem.is_random:
        return _grade_fixed(policy, env, episodes, seed, optimum or optimum_of(codec.problem))
    if is_wrapped(env):
        raise ValueError("grade pins the parameters, which would drop the wrappers. Make the env with point={...}.")
    pinned = draw_points(codec.problem, points, seed)
    each = -(-episodes // points)
    grades = [
        _grade_fixed(policy, Codec(problem, codec.normalize), each, (seed + index) % 2**64, optimum_of(problem))
        for index, problem in enumerate(pinned)
    ]
    return _pooled(grades, tuple(problem.market for problem in pinned))


def draw_points(problem: Problem, count: int, seed: int) -> list[Problem]:
    """Members of a randomized family, from a generator that no environment uses."""
    generator = np.random.default_rng(seed)

    def draw(low: float, high: float) -> float:
        return low if low == high else float(f"{low * (high / low) ** generator.random():.4g}")

    ranges = dict(zip(problem.market, problem.ranges or (), strict=True))
    return [
        problem.replace(**{name: draw(*ends) for name, ends in ranges.items()}, pinned=True)
        for _ in range(checks.integer("points", count, 2, 10_000))
    ]


class _Ledger:
    """Books the advantage of each decision to its episode and to its cell of the map."""

    def __init__(self, optimum: Dp, codec: Codec, episodes: int) -> None:
        self.optimum = optimum
        self.regrets, self.starts = np.zeros(episodes), np.zeros((2, episodes))
        reach = 3 * codec.scales.imbalance
        self.x_edges = np.linspace(0, checks.span(codec.problem.x0)[1], _MAP_ROWS + 1)
        self.y_edges = np.linspace(-reach, reach, _MAP_COLUMNS + 1)
        self.cells = np.zeros(2 * _MAP_ROWS * _MAP_COLUMNS)

    def __call__(self, decisions: Decisions) -> None:
        episode, step, x, y, rate = decisions
        best = self.optimum.rate(x, y, step)
        advantage = self.optimum.advantage(x, y, rate, step, best)
        self.regrets[episode] += advantage
        first = step == 0
        self.starts[:, episode[first]] = x[first], y[first]
        cell = (rate < best) * _MAP_ROWS + _bin(x, self.x_edges)
        self.cells += np.bincount(cell * _MAP_COLUMNS + _bin(y, self.y_edges), advantage, len(self.cells))


def _bin(values: Array, edges: Array) -> Array:
    return np.clip((values - edges[0]) / (edges[1] - edges[0]), 0, len(edges) - 2).astype(int)


def _grade_fixed(policy: Any, env: Any, episodes: int, seed: int, optimum: Dp) -> Grade:
    codec = codec_of(env)
    ledger = _Ledger(optimum, codec, episodes)
    evaluation = evaluate(policy, env, episodes, seed, on_step=ledger)
    same_start = not np.ptp(ledger.starts, axis=1).any()
    optima = optimum.value(*(ledger.starts[:, :1] if same_start else ledger.starts)) * np.ones(episodes)
    too_fast, too_slow = ledger.cells.reshape(2, _MAP_ROWS, _MAP_COLUMNS) / episodes
    regret_map = RegretMap(ledger.x_edges, ledger.y_edges, too_fast, too_slow)
    return Grade(ledger.regrets, optima, optimum.error, regret_map, evaluation)


def _pooled(grades: list[Grade], points: tuple[dict[str, float], ...]) -> Grade:
    def joined(records: list[Any], name: str) -> Array:
        return np.concatenate([getattr(record, name) for record in records])

    evaluations = [each.evaluation for each in grades]
    maps = {name: np.mean([getattr(each.map, name) for each in grades], axis=0) for name in ("too_fast", "too_slow")}
    return Grade(
        joined(grades, "regrets"),
        joined(grades, "optima"),
        max(each.solver_error for each in grades),
        dataclasses.replace(grades[0].map, **maps),
        Evaluation(**{field.name: joined(evaluations, field.name) for field in dataclasses.fields(Evaluation)}),
        points,
    )
