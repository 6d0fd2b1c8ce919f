"""Score policies on the same order flow, against the best reference that the problem has."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

import ofi_baselines
import ofi_gym
from ofi_baselines import Grade
from ofi_baselines.core.catalog import catalog_of
from ofi_baselines.core.regret import independent_means, mean_interval
from ofi_bench.common import bootstrap
from ofi_bench.grading.entries import Entry, Policies, make_entries, make_entry, names_baseline
from ofi_bench.grading.statistics import cvar
from ofi_gym import Evaluation, checks
from ofi_gym.engine.evaluating.evaluation import first_values
from ofi_gym.engine.problem.registry import find, resolve

Array = np.ndarray

MAX_EPISODES = 10_000_000
_ENOUGH_BLOCKS = 10
_SAMPLE = 100_000


@dataclass(frozen=True)
class Score:
    """One row of a benchmark. docs/results.md defines the fields; NaN marks what a problem does not have."""

    name: str
    kind: str
    mean: float
    sd: float
    q05: float
    q95: float
    mean_horizon: float
    impact_cost: float
    information_cost: float
    risk_cost: float
    unfinished: int
    excess: float
    excess_low: float
    excess_high: float
    excess_share: float
    regret: float = math.nan
    regret_low: float = math.nan
    regret_high: float = math.nan
    regret_share: float = math.nan
    regret_too_fast: float = math.nan
    regret_too_slow: float = math.nan
    buying_share: float = 0.0
    capped_share: float = 0.0
    score: float = math.nan
    score_low: float = math.nan
    score_high: float = math.nan
    parts: dict[str, float] = field(default_factory=dict, hash=False)
    cvar: float = math.nan


@dataclass
class Benchmark:
    """The result of `benchmark`. `scores` has a `Score` for each policy, in the order of their ranks.

    Each `excess` is measured against `reference`, and `reference_is_optimum` says whether that is the optimal policy
    or only a yardstick.
    """

    env_id: str
    keywords: dict[str, Any]
    assumed: dict[str, Any]
    episodes: int
    seed: int
    reference: Entry
    reference_is_optimum: bool
    env: Any = field(repr=False)
    skipped: dict[str, str] = field(default_factory=dict)
    optimum: float = math.nan
    solver_error: float = math.nan
    points: tuple[dict[str, float], ...] = ()
    notes: list[str] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    entries: dict[str, Entry] = field(default_factory=dict, repr=False)
    costs: dict[str, Array] = field(default_factory=dict, repr=False)
    maps: dict[str, ofi_baselines.RegretMap] = field(default_factory=dict, repr=False)

    @property
    def has_regret(self) -> bool:
        return not math.isnan(self.optimum)

    def __getitem__(self, name: str) -> Score:
        return {score.name: score for score in self.scores}[name]


def benchmark(
    policies: Policies = (),
    env: str | None = None,
    *,
    episodes: int = 100_000,
    seed: int = 0,
    assume: dict[str, Any] | None = None,
    points: int = 16,
    add_baselines: bool | None = None,
    on_progress: Callable[[int, int, str], None] | None = None,
    **keywords: Any,
) -> Benchmark:
    """Score `policies` in the environment with the id `env` and these `keywords`.

    A policy is a baseline's name, a run or its folder, or anything that `evaluate` takes; a dictionary names
    them. Unless one is a baseline, every baseline that can run is added. `assume` holds keywords that the
    baselines are built under in place of the true ones. Recorded data is taken from its held-out part.
    """
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    env_id, keywords = resolve(env, **keywords)
    keywords |= {name: value for name, value in find(env_id).problem.held_out.items() if name not in keywords}
    true_env = gym.make(env_id, **keywords)
    assumed_env = gym.make(env_id, **resolve(env_id, **keywords | assume)[1]) if assume else None
    if add_baselines is None:
        add_baselines = not any(map(names_baseline, policies.values() if isinstance(policies, dict) else policies))
    entries, skipped = make_entries(policies, true_env, assumed_env, add_baselines)
    reference, optimum, note = _reference(true_env, entries)
    is_optimum = not note
    result = Benchmark(env_id, keywords, assume or {}, episodes, seed, reference, is_optimum, true_env, skipped)
    result.notes += [note] * bool(note)
    if assume:
        told = ", ".join(f"{name} = {value}" for name, value in assume.items())
        result.notes.append(f"The baselines assume {told}. The reference knows the true values.")
    _score_all(result, entries, optimum, points, on_progress or (lambda *_: None))
    return result


def _reference(env: Any, entries: list[Entry]) -> tuple[Entry, Any, str]:
    """What the excess is over, the optimum if the problem has one, and a note unless they are the same."""
    problem, optimum = ofi_gym.codec_of(env).problem, None
    catalog = catalog_of(problem)
    # A large dp is not cached, so one that is already among the entries is used again.
    solved = [each for each in entries if each.name == "dp" and _is_exact(each, problem)]
    try:
        if catalog.overlap or problem.value:  # here the optimum and the baseline dp can each be without the other
            optimum = catalog.optimum(problem)
        reference = solved[0] if solved else make_entry("dp", env)
        return reference, reference.source.solver, ""
    except ofi_baselines.NoSolution as error:
        reason = str(error) if catalog.overlap or optimum else f"There is no optimum to compare with: {error}"
    yardstick = _yardstick(env, entries)
    return yardstick, optimum, f"{reason} The excess is over {yardstick.name}, and can be negative."


def _yardstick(env: Any, entries: list[Entry]) -> Entry:
    """A plain baseline to compare with where there is no optimum, or else the first entry."""
    for name in ("vwap", "passive"):
        with contextlib.suppress(ofi_baselines.NoSolution):
            return make_entry(name, env)
    return entries[0]


def _is_exact(entry: Entry, problem: Any) -> bool:
    source = entry.source
    return isinstance(source, ofi_baselines.Baseline) and source.name == "dp" and source.codec.problem == problem


def _score_all(
    result: Benchmark, entries: list[Entry], optimum: Any, points: int, show: Callable[[int, int, str], None]
) -> None:
    codec = ofi_gym.codec_of(result.env)
    graded = result.reference_is_optimum or optimum is not None

    def run(entry: Entry) -> tuple[Evaluation, Grade | None]:
        if not graded:
            return ofi_gym.evaluate(entry.policy, result.env, result.episodes, result.seed), None
        grade = ofi_baselines.grade(entry.policy, result.env, result.episodes, result.seed, points, optimum)
        return grade.evaluation, grade

    show(0, len(entries), result.reference.name)
    base, base_grade = run(result.reference)
    if base_grade:
        result.optimum, result.solver_error = base_grade.optimum, base_grade.solver_error
        result.points, result.episodes = base_grade.points, len(base.costs)
        result.notes += [base_grade.score_note] * bool(base_grade.score_note)
    if result.points:
        result.notes.append(
            f"The episodes are shared among {len(result.points)} fresh parameter points. Intervals are across "
            "the points, and shares are means over them."
        )
    interval = (
        _block_intervals(result, base)
        if catalog_of(codec.problem).overlap
        else lambda samples: mean_interval(independent_means(samples, len(result.points)))
    )
    for done, entry in enumerate(entries):
        show(done, len(entries), entry.name)
        evaluation, grade = (base, base_grade) if entry is result.reference else run(entry)
        result.scores.append(_score(entry, evaluation, grade, base, interval, len(result.points)))
        result.entries[entry.name], result.costs[entry.name] = (
            entry,
            evaluation.costs[:: -(-result.episodes // _SAMPLE)].copy(),
        )
        if grade:
            result.maps[entry.name] = grade.map
            result.notes += [f"{entry.name}: {note}" for note in grade.notes]
    show(len(entries), len(entries), "done")
    has_shares = result.points and not any(math.isnan(score.regret_share) for score in result.scores)
    measure = "excess" if not graded else "regret_share" if has_shares else "regret"
    result.scores.sort(key=lambda score: getattr(score, measure))
    result.notes += [note for score in result.scores for note in _remarks(score, bool(codec.choices))]


def _block_intervals(result: Benchmark, base: Evaluation) -> Callable[[Array], tuple[float, float]]:
    problem = ofi_gym.codec_of(result.env).problem
    overlap: Any = catalog_of(problem).overlap
    position, block = overlap(problem, float(base.horizons.mean()))
    starts = first_values(result.env, position, result.episodes, result.seed)
    blocks = bootstrap.block_interval(base.costs, starts, block)[1]
    part = next((str(result.keywords[name]) for name in problem.held_out), "recorded")
    result.notes.append(
        f"The episodes start at {len(np.unique(starts)):,} points of the {part} part, and "
        f"overlap. Intervals come from a block bootstrap with {blocks} blocks."
        + (" That is few: the true uncertainty may be larger." if blocks < _ENOUGH_BLOCKS else "")
    )
    return lambda samples: bootstrap.block_interval(samples, starts, block)[0]


def _score(
    entry: Entry,
    evaluation: Evaluation,
    grade: Grade | None,
    base: Evaluation,
    interval: Callable[[Array], tuple[float, float]],
    points: int,
) -> Score:
    costs, excess = evaluation.costs, evaluation.costs - base.costs
    low, high = interval(excess)
    scale = independent_means(base.costs, points) if points else base.mean
    extras: dict[str, Any] = {}
    if grade:
        extras |= {"regret": grade.regret, "regret_share": grade.share}
        extras |= dict(zip(("regret_low", "regret_high"), grade.interval, strict=True))
        if grade.score_interval:
            extras |= dict(zip(("score", "score_low", "score_high"), (grade.score, *grade.score_interval), strict=True))
    if grade and not grade.map.by_choice:
        extras |= {
            "regret_too_fast": float(grade.map.too_fast.sum()),
            "regret_too_slow": float(grade.map.too_slow.sum()),
        }
    if isinstance(entry.source, ofi_baselines.Baseline):
        clipping = entry.source.clipping
        extras |= {
            "buying_share": clipping.buying / clipping.decisions,
            "capped_share": clipping.too_fast / clipping.decisions,
        }
    return Score(
        name=entry.name,
        kind=entry.kind,
        mean=evaluation.mean,
        sd=float(costs.std(ddof=1)),
        q05=float(np.quantile(costs, 0.05)),
        q95=float(np.quantile(costs, 0.95)),
        mean_horizon=float(evaluation.horizons.mean()),
        impact_cost=float(evaluation.impact_costs.mean()),
        information_cost=float(evaluation.information_costs.mean()),
        risk_cost=float(evaluation.risk_costs.mean()),
        unfinished=int(evaluation.unfinished.sum()),
        excess=float(excess.mean()),
        excess_low=low,
        excess_high=high,
        excess_share=float((independent_means(excess, points) / np.where(scale > 0, scale, np.nan)).mean()),
        parts={name: float(values.mean()) for name, values in evaluation.parts.items()},
        cvar=cvar(costs),
        **extras,
    )


def _remarks(score: Score, has_choices: bool) -> list[str]:
    finish = "" if has_choices else "; the rest was sold at the top rate"
    remarks = [
        (score.buying_share, f"wanted to buy in {100 * score.buying_share:.2g}% of its steps, and was held at zero."),
        (score.capped_share, f"was held to the top rate in {100 * score.capped_share:.2g}% of its steps."),
        (score.unfinished, f"met the time limit in {score.unfinished:,} episodes{finish}."),
        (score.kind == "model-based agent", "is model-based: it was trained on the simulator's gradients."),
        (score.kind.endswith("shared noise"), "is model-free, but was trained on episodes that share their noise."),
    ]
    return [f"{score.name} {remark}" for applies, remark in remarks if applies]
