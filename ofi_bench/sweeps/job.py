"""One run of a sweep. It travels as data, runs in a process of its own, and comes back as bytes."""

import contextlib
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SCORE, RUN = "score.json", "run"
_FLOW, _JOB = "flow.npz", "job.pickle"
_running: set[subprocess.Popen[bytes]] = set()


@dataclass(frozen=True)
class Job:
    """`settings` are those of the run, and `flow` the contents of a replay's file."""

    scenario: str
    settings: dict[str, Any]
    episodes: int
    evaluation_seed: int
    flow: bytes | None = None

    @property
    def name(self) -> str:
        return f"{self.scenario}/{self.settings['preset']}/seed-{self.settings['seed']}"

    def work(self, folder: Path) -> None:
        """In the job's own process: train, and leave the run and its score in `folder / RUN`."""
        import gymnasium as gym

        import ofi_agents
        import ofi_baselines
        from ofi_agents import runs, training
        from ofi_agents.settings import Settings
        from ofi_bench.grading import results, scoring
        from ofi_gym import files

        if self.flow is not None:
            (folder / _FLOW).write_bytes(self.flow)
        keywords = self.settings["keywords"] | ({"flow": str(folder / _FLOW)} if self.flow is not None else {})
        settings = Settings(**self.settings | {"keywords": keywords})
        training.train_into(settings, folder / RUN, float("inf"))
        runs.write_record(folder / RUN, runs.read_record(folder / RUN) | {"settings": self.settings})

        # dqn is graded in the scenario's own environment, so that its grid of rates counts against it.
        env_id = settings.env
        if settings.algorithm == "dqn" and env_id == "OFIExecutionDiscrete-v0":
            env_id, keywords = (
                "OFIExecution-v0",
                {name: value for name, value in keywords.items() if name != "n_rates"},
            )
        policies: dict[str, Any] = {"agent": ofi_agents.load(folder / RUN)}
        keywords = {
            name: value for name, value in keywords.items() if name not in policies["agent"].codec.problem.held_out
        }
        with contextlib.suppress(ofi_baselines.NoSolution):
            policies["hjb"] = ofi_baselines.make("hjb", gym.make(env_id, **keywords))
        result = scoring.benchmark(
            policies, env_id, episodes=self.episodes, seed=self.evaluation_seed, add_baselines=False, **keywords
        )
        files.write_text(
            folder / RUN / SCORE, json.dumps(results.document(result) | {"requested_episodes": self.episodes}, indent=1)
        )


def run_job(job: Job) -> dict[str, bytes]:
    """The files of the finished run, by relative path.

    A process of its own keeps torch's global generator private, so a result does not depend on where or beside
    what it ran, and a crash takes nothing else down.
    """
    with tempfile.TemporaryDirectory(prefix="ofi-gym-") as scratch, tempfile.TemporaryFile() as log:
        folder = Path(scratch)
        (folder / _JOB).write_bytes(pickle.dumps(job))
        one_thread = dict.fromkeys(
            ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OFI_GYM_THREADS"), "1"
        )
        command = [sys.executable, "-m", __name__, scratch]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=os.environ | one_thread
        ) as child:
            _running.add(child)
            status = child.wait()
            _running.discard(child)
        if status:
            log.seek(0)
            lines = log.read().decode(errors="replace").strip().splitlines()
            raise RuntimeError(lines[-1] if lines and status > 0 else f"its process ended with status {status}")
        paths = [path for path in (folder / RUN).rglob("*") if path.is_file()]
        return {path.relative_to(folder / RUN).as_posix(): path.read_bytes() for path in paths}


def stop_local_jobs() -> None:
    for child in list(_running):
        child.kill()


def _exit_with_parent(folder: Path) -> None:
    """Standard input closes when the parent ends, however it ends."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, args=(Path(sys.argv[1]),), daemon=True).start()
    pickle.loads(Path(sys.argv[1], _JOB).read_bytes()).work(Path(sys.argv[1]))
