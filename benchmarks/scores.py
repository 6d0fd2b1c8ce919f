"""The scores of presets on five fresh seeds: train agents on one core, grade them, and print a Markdown table.

    python benchmarks/scores.py [PROBLEM/AGENT ...]

Runs are kept in runs/scores, so a second call goes on where the first one stopped. The exit status is 1 if a target
is missed.
"""

import json
import resource
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym

import ofi_agents
import ofi_baselines
from ofi_gym import files

OUT, ENV = Path("runs/scores"), "OFIExecution-v0"
# None of these seeds was used for tuning.
SEEDS, EVALUATION_SEED, EPISODES = range(1000, 1005), 5000, 4000
PROBLEMS = (
    *("paper", "toxic-start", "buy-side-start", "strong-leakage", "fast-reversion", "large-order", "deadline", "pause"),
    *("OFIExecutionDiscrete-v0", "OFIParticipation-v0", "OFIPriceRisk-v0", "OFIRandomized-v0"),
    *("hidden-flow", "faint-reading", "hidden-footprint", "resilient", "rising-price", "obizhaeva-wang"),
    *("portfolio", "portfolio-16", "portfolio-64"),
)
# An agent is a preset, and after a colon any other number of steps. To beat VWAP, PPO mostly needs few of its own.
_WHOLE = ("paper", "large-order", "OFIParticipation-v0", "hidden-flow", "resilient", *PROBLEMS[-3:])
_STEPS = dict.fromkeys(_WHOLE, "") | dict.fromkeys(("fast-reversion", "OFIRandomized-v0"), ":5000000")
TARGETS = {f"{problem}/ppo{_STEPS.get(problem, ':3000000')}": 0.0 for problem in PROBLEMS}
TARGETS |= {"hidden-flow/ppo": 0.85, "resilient/ppo": 0.9, "portfolio/ppo": 0.8, "paper/rl-zoo": 0.0}
TARGETS |= {f"{problem}/paired": 0.95 for problem in PROBLEMS} | {"paper/paired:5000000": 0.95}
TARGETS |= {"hidden-flow/paired": 0.99, "resilient/paired": 0.995, "portfolio/paired": 0.995}
TARGETS |= {"portfolio-16/paired": 0.98}
# On the queue, ppo and dqn must each reach 0.9, and the better of the two 0.98.
TARGETS |= {"queue/ppo": 0.98, "queue/dqn": 0.9}
MOST_CPU_SECONDS = 180


def with_preset(problem: str, agent: str, folder: Path, seed: int) -> tuple[Any, gym.Env, dict[str, Any]]:
    preset, _, steps = agent.partition(":")
    where = {"env": problem} if problem.startswith("OFI") else {"scenario": problem}
    hyperparameters = {"steps": int(steps)} if steps else {}
    run = ofi_agents.train(preset, folder, seed=seed, hyperparameters=hyperparameters, resume=True, **where)
    return run, run.make_env(), {name: run.record[name] for name in ("steps", "cpu_seconds")}


def with_rl_zoo(problem: str, agent: str, folder: Path, seed: int) -> tuple[Any, gym.Env, dict[str, Any]]:
    """By RL Zoo's own script. The result is the last model, not the best one that it also keeps."""
    from stable_baselines3 import PPO

    options = {"algo": "ppo", "env": ENV, "gym-packages": "ofi_gym", "conf-file": ofi_agents.RL_ZOO_CONFIG}
    options |= {"seed": seed, "log-folder": folder, "num-threads": 1}
    command = [sys.executable, "-m", "rl_zoo3.train", *(f"--{name}={value}" for name, value in options.items())]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    model = PPO.load(max(folder.glob(f"ppo/*/{ENV}.zip")), device="cpu")
    return model, gym.make(ENV), {"steps": model.num_timesteps, "cpu_seconds": seconds}


def measure(cell: str, seed: int) -> dict[str, float]:
    problem, agent = cell.split("/")
    folder = OUT / problem / agent.replace(":", "-") / f"seed-{seed}"
    if not (folder / "grade.json").exists():
        policy, env, effort = (with_rl_zoo if agent == "rl-zoo" else with_preset)(problem, agent, folder, seed)
        grade = ofi_baselines.grade(policy, env, EPISODES, seed=EVALUATION_SEED)
        files.write_text(folder / "grade.json", json.dumps({"score": grade.score, "share": grade.share} | effort))
    return json.loads(files.read_text(folder / "grade.json"))


def regret_targets(medians: dict[str, dict[str, float]]) -> list[tuple[str, float, float]]:
    """What is measured on `paper`, its figure, and the most that it may be."""
    ppo, zoo, short, whole = (medians.get(f"paper/{each}") for each in ("ppo", "rl-zoo", "paired:5000000", "paired"))
    rows = [("RL Zoo: regret, %", 100 * zoo["share"], 0.5)] if zoo else []
    if ppo and short and whole:
        rows += [
            ("paired, short: regret / PPO's", short["share"] / ppo["share"], 1),
            ("paired, short: time / PPO's", short["cpu_seconds"] / ppo["cpu_seconds"], 0.1),
            ("paired: regret, %", 100 * whole["share"], 0.02),
            ("paired: time / PPO's", whole["cpu_seconds"] / ppo["cpu_seconds"], 0.5),
        ]
    return rows


def main(cells: list[str]) -> int:
    print("| Problem | Agent | Median score | Lowest, highest | Median regret | Steps | CPU | Target |")
    print("|---" * 8 + "|")
    medians, missed = {}, False
    for cell in cells:
        runs, target = [measure(cell, seed) for seed in SEEDS], TARGETS.get(cell, 0.0)
        middle = medians[cell] = {name: statistics.median(run[name] for run in runs) for name in runs[0]}
        scores, falls_short = (
            sorted(run["score"] for run in runs),
            middle["score"] <= target or middle["cpu_seconds"] > MOST_CPU_SECONDS,
        )
        missed |= falls_short
        problem, agent = cell.split("/")
        print(
            f"| `{problem}` | `{agent.partition(':')[0]}` | {middle['score']:.4f} | {scores[0]:.3f}, {scores[-1]:.3f} "
            f"| {middle['share']:.3%} | {middle['steps'] / 1e6:.0f} M | {middle['cpu_seconds']:.0f} s "
            f"| {target:g}{', **missed**' * falls_short} |",
            flush=True,
        )
    for name, figure, most in regret_targets(medians):
        missed |= figure > most
        print(f"{name}: {figure:.3f}, target at most {most}{', MISSED' * (figure > most)}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TARGETS)))
