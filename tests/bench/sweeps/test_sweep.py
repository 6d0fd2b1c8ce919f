import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from scipy import stats

from ofi_bench.common import bootstrap
from ofi_bench.sweeps import plan
from processes import is_gone, local_cluster, wait_for

SWEEP = ["sweep", "--algo", "a2c", "--steps", "2048", "--set", "dt=0.5", "--episodes", "200", "--seeds", "3", "--json"]


def start(out, *more):
    command = [sys.executable, "-m", "ofi_bench", *SWEEP, "--out", str(out), *more]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A sweep that is killed, then interrupted, then loses one run, and at last finishes."""
    out, kept = tmp_path_factory.mktemp("sweep"), {}
    for stop in (signal.SIGKILL, signal.SIGINT):
        with start(out, "--workers", "1") as sweep:
            first = wait_for(lambda: list(out.glob("*/*/seed-0/run.json")))[0]
            kept.setdefault(first, first.stat().st_mtime_ns)
            children = wait_for(psutil.Process(sweep.pid).children)
            sweep.send_signal(stop)
            assert "Traceback" not in sweep.communicate()[1] and sweep.returncode != 0
        wait_for(lambda children=children: all(map(is_gone, children)))

    with start(out, "--workers", "1") as sweep:
        wait_for(psutil.Process(sweep.pid).children)[0].kill()
        partial = json.loads(sweep.communicate()[0])
    assert sweep.returncode == 1 and len(partial["failed"]) == 1 and len(partial["runs"]) == 2

    with start(out) as sweep:
        text, log = sweep.communicate()
    assert sweep.returncode == 0 and "2 of 3 runs are already finished" in log
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    return out, json.loads(text)


@pytest.mark.slow
def test_it_survives_and_summarises(local):
    (group,) = local[1]["groups"]
    assert len(set(group["shares"])) == 3
    assert group["iqm_low"] <= group["iqm"] == pytest.approx(np.mean(group["shares"]))
    assert (local[0] / "sweep.csv").read_text().count("\n") == 4


@pytest.mark.slow
def test_other_settings_do_not_replace_finished_runs(local, cli):
    assert "other settings" in cli(*SWEEP, "--out", local[0], "--hp", "gamma=0.9").err


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(local, cli, tmp_path):
    def threaded_step():
        import gymnasium as gym

        envs = gym.make_vec("ofi_gym:OFIExecution-v0", 65_536)
        envs.reset(seed=0)
        return float(envs.step(np.zeros((65_536, 1)))[1].sum())

    with (
        local_cluster(tmp_path / "dask", n_workers=2, threads_per_worker=1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        worker = psutil.Process(next(iter(cluster.workers.values())).pid)
        killer = threading.Thread(target=lambda: wait_for(worker.children) and worker.kill())
        killer.start()
        document = cli(*SWEEP, "--scheduler", cluster.scheduler_address).json
        killer.join()
        assert is_gone(worker)
        assert len(set(client.run(threaded_step).values())) == 1
    assert document["groups"][0]["shares"] == local[1]["groups"][0]["shares"]


def test_new_seeds_take_the_hyperparameters_of_finished_ones_and_say_so():
    stored = Path(__file__).parents[2] / "stored" / "runs-1" / "sweep"
    with pytest.warns(UserWarning, match="began with steps=512, n_envs=16"):
        old, new = plan.make_jobs(["ppo"], ["deadline"], [0, 1], None, {}, {}, 50, 0, stored)[0]
    assert plan.stored_score(old, stored) and new.settings == old.settings | {"seed": 1}


def test_a_malformed_scheduler_address_is_named(cli):
    finished = cli("sweep", "--scheduler", "nonsense://x")
    assert finished.status == 1 and "No Dask scheduler answers at nonsense://x" in finished.err


def test_the_interquartile_mean():
    scores = np.random.default_rng(0).normal(size=(300, 12))
    assert bootstrap.interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=1))
    covered = [low < 0 < high for low, high in map(bootstrap.interquartile_interval, scores)]
    assert np.mean(covered) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 300)
