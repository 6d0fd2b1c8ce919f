"""The speed targets of the engine, each as a ratio to a yardstick that is timed in the same run.

Usage: python benchmarks/speed.py [NAME ...]. The exit status is 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple, NoReturn

import gymnasium as gym
import numpy as np

import ofi_baselines
import ofi_gym
from ofi_bench.paper import table_one

ENV = "OFIExecution-v0"


class Row(NamedTuple):
    work: str
    measured: float
    relation: str
    target: float
    detail: str

    @property
    def holds(self) -> bool:
        return self.measured >= self.target if self.relation == ">=" else self.measured <= self.target


def report(*groups: Callable[[], Iterator[Row]]) -> NoReturn:
    """Print the rows of the groups that the command line names, or of all. Exit with 1 if a target is missed."""
    named, missed = {group.__name__: group for group in groups}, False
    if set(sys.argv[1:]) - set(named):
        sys.exit(f"Choose from: {', '.join(named)}")
    for row in (row for name in sys.argv[1:] or named for row in named[name]()):
        missed |= not row.holds
        verdict = "ok" if row.holds else "MISSED"
        print(f"{row.work:<48}{row.measured:8.2f}  {row.relation} {row.target:<4} {verdict:<7}{row.detail}", flush=True)
    sys.exit(int(missed))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """Median times, after a warm-up. The works take turns, so that a busy machine slows them alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [median(column) for column in zip(*times[1:], strict=True)]


def random_actions(space: gym.Space) -> Iterator:
    space.seed(0)
    return cycle([space.sample() for _ in range(61)])


def stepping(step: Callable, actions: Iterator, count: int) -> Callable[[], None]:
    def work() -> None:
        for action in islice(actions, count):
            _ = step(action)  # kept until the next step, as a training loop would

    return work


def against_cartpole(env_id: str, steps: int, lanes: int = 1024, **keywords: object) -> tuple[float, float]:
    """A batch's speed under random actions: as a ratio to the batched CartPole's, and in millions of steps a second."""
    both = gym.make_vec(env_id, lanes, **keywords), gym.make_vec("CartPole-v1", lanes, "vector_entry_point")
    for envs in both:
        envs.reset(seed=0)
    ours, theirs = side_by_side(*(stepping(envs.step, random_actions(envs.action_space), steps) for envs in both))
    return theirs / ours, lanes * steps / ours / 1e6


def example_problem() -> str:
    """Register the manual's problem, which is plain NumPy."""
    page = (Path(__file__).parents[1] / "docs" / "your-own-problem.md").read_text(encoding="utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {"__name__": __name__})
    return "BertsimasLo-v0"


def vector() -> Iterator[Row]:
    waves = 0.2 * np.sin(np.arange(20_000) / 17)
    cases = [
        (ENV, {}, 8, 4),
        (ENV, {"autoreset_mode": "SameStep"}, 4, 2),
        (ENV, {"impact_power": 1.5}, 4, 2),
        *((f"OFI{name}-v0", {}, 4, 2) for name in ("ExecutionDiscrete", "FixedHorizon", "Participation", "PriceRisk")),
        ("OFIRandomized-v0", {}, 4, 2),
        ("OFIReplay-v0", {"flow": ofi_gym.Flow(waves, 0.1, np.zeros(1), 14_000)}, 4, 2),
        (example_problem(), {}, 1, 2),
    ]
    for env_id, keywords, target, floor in cases:
        name = " ".join([env_id, *(str(value) for key, value in keywords.items() if key != "flow")])
        # No trainer here uses the larger batch, so it has only a floor.
        for lanes, steps, least in ((1024, 600, target), (65_536, 40, floor)):
            ratio, speed = against_cartpole(env_id, steps, lanes, **keywords)
            yield Row(f"{name}, {lanes:,} / CartPole", ratio, ">=", least, f"{speed:.0f}M steps/s")


def single() -> Iterator[Row]:
    def work(env_id: str) -> Callable[[], None]:
        env = gym.make(env_id)
        env.reset(seed=0)
        actions = random_actions(env.action_space)

        def run() -> None:
            for action in islice(actions, 20_000):
                _, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated:
                    env.reset()

        return run

    ours, theirs = side_by_side(work(ENV), work("CartPole-v1"))
    yield Row("gym.make / CartPole", theirs / ours, ">=", 1.5, f"{20 / ours:.0f}k steps/s")


def sb3() -> Iterator[Row]:
    from stable_baselines3.common.vec_env import DummyVecEnv

    import ofi_agents

    native, dummy = ofi_agents.ExecutionVecEnv(ENV, 1024), DummyVecEnv([partial(gym.make, ENV)] * 1024)
    actions = random_actions(gym.vector.utils.batch_space(native.action_space, 1024))
    native.reset(), dummy.reset()
    ours, theirs = side_by_side(stepping(native.step, actions, 500), stepping(dummy.step, actions, 10))
    yield Row("SB3 VecEnv / DummyVecEnv", 50 * theirs / ours, ">=", 50, f"{1024 * 500 / ours / 1e6:.1f}M steps/s")

    spent, step_wait = [], ofi_agents.ExecutionVecEnv.step_wait

    def timed(self: ofi_agents.ExecutionVecEnv) -> tuple:
        start = time.perf_counter()
        result = step_wait(self)
        spent.append(time.perf_counter() - start)
        return result

    ofi_agents.ExecutionVecEnv.step_wait = timed
    with tempfile.TemporaryDirectory() as folder:
        ofi_agents.train("ppo", Path(folder) / "warm-up", hyperparameters={"steps": 1})
        spent.clear()
        total = ofi_agents.train("ppo", Path(folder) / "run", hyperparameters={"steps": 2_000_000}).record["seconds"]
    ofi_agents.ExecutionVecEnv.step_wait = step_wait
    yield Row("SB3 VecEnv, % of PPO's training time", 100 * sum(spent) / total, "<=", 10, f"of {total:.0f} s")


def draw_normals(count: int) -> None:
    """Into a buffer that stays in cache, which is NumPy at its fastest."""
    generator, buffer = np.random.default_rng(0), np.empty(100_000)
    for _ in range(count // len(buffer)):
        generator.standard_normal(out=buffer)


def solvers() -> Iterator[Row]:
    results = table_one.simulate(100_000)
    steps = int(sum(np.ceil(result.horizons / table_one.DT).sum() for result in results.values()))
    ours, theirs = side_by_side(partial(table_one.simulate, 100_000), partial(draw_normals, steps), rounds=3)
    yield Row("Table 1 / a normal for each step", ours / theirs, "<=", 4, f"{ours:.1f} s, {steps / 1e6:.0f}M steps")
    ours, theirs = side_by_side(
        partial(ofi_baselines.Hjb, ofi_gym.Problem()), partial(draw_normals, 30_000_000), rounds=5
    )
    yield Row("hjb solve / 30M normals", ours / theirs, "<=", 1, f"{1000 * ours:.0f} ms")


def in_fresh_process(setup: str, work: str) -> tuple[float, float]:
    """Seconds that `work` takes, and the process's peak memory in GB (Linux)."""
    peak = "[line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0]"
    code = f"import time\n{setup}\nstart = time.perf_counter()\n{work}\nprint(time.perf_counter() - start, {peak})"
    taken, kilobytes = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    return float(taken), float(kilobytes) * 1024 / 1e9


def command_in_fresh_process(*words: object) -> tuple[float, float]:
    """The same for an `ofi-gym` command, with its imports."""
    work = (
        "import contextlib, io\nfrom ofi_bench.cli import build_app\n"
        "with contextlib.redirect_stdout(io.StringIO()):\n"
        f"    build_app()({list(map(str, words))}, standalone_mode=False)"
    )
    return in_fresh_process("", work)


def evaluation() -> Iterator[Row]:
    setup = f"import gymnasium, ofi_gym, ofi_baselines\nenv = gymnasium.make('{ENV}')\n"
    setup += "policy = ofi_baselines.make('hjb', env)\nofi_gym.evaluate(policy, env, 10)"
    (small, _), (large, memory) = (
        in_fresh_process(setup, f"ofi_gym.evaluate(policy, env, {n})") for n in (10**6, 10**7)
    )
    yield Row("evaluate, 10M episodes, GB", memory, "<=", 1, f"{large:.0f} s")
    yield Row("evaluate, time of 10M / 1M", large / small, "<=", 12, "10 is linear")


def start_up() -> Iterator[Row]:
    first_step = (
        f"import gymnasium, ofi_gym\nenv = gymnasium.make('{ENV}')\nenv.reset()\nenv.step(env.action_space.sample())"
    )
    times = [[in_fresh_process("", work)[0] for work in (first_step, "import gymnasium")] for _ in range(8)]
    ours, theirs = (median(column) for column in zip(*times[1:], strict=True))
    yield Row("import and first step / import gymnasium", ours / theirs, "<=", 5, f"{ours:.2f} s")


if __name__ == "__main__":
    report(vector, single, sb3, solvers, evaluation, start_up)
