"""Each of these runs in a fresh Python, as a user's program would."""

import os
import subprocess
import sys
import textwrap

import pytest

THREADED = """
import functools, gymnasium as gym, numpy as np, ofi_gym

def threaded_step():
    envs = gym.make_vec("OFIExecution-v0", 65_536)
    envs.reset(seed=0)
    return sum(envs.step(np.zeros((65_536, 1), np.float32))[1].sum() for _ in range(20))

def make(expected):
    assert threaded_step() == expected
    return gym.make("OFIExecution-v0")
"""


def run(tmp_path, code, **variables):
    (tmp_path / "program.py").write_text(textwrap.dedent(code))
    options = {"cwd": tmp_path, "env": os.environ | variables, "capture_output": True, "text": True, "timeout": 300}
    finished = subprocess.run([sys.executable, "program.py"], **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_the_import_is_light(tmp_path):
    code = """
        import sys, gymnasium as gym
        env = gym.make("ofi_gym:OFIExecution-v0")
        env.reset(), env.step(env.action_space.sample())
        print({"torch", "matplotlib", "polars", "pandas"} & set(sys.modules))
        assert sys.modules["ofi_gym"].market.read_trades
    """
    assert run(tmp_path, code).strip() == "set()"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_threads_survive_subprocesses_and_torch(tmp_path, method):
    code = f"""
if __name__ == "__main__":
    expected = threaded_step()
    makers = [functools.partial(make, expected)] * 2
    envs = gym.vector.AsyncVectorEnv(makers, context="{method}")
    envs.reset(seed=0)
    first = envs.step(np.zeros((2, 1), np.float32))[0]
    envs.close()

    import torch
    from stable_baselines3.common.vec_env import SubprocVecEnv

    torch.rand(300, 300).matrix_power(4)
    assert threaded_step() == expected
    envs = SubprocVecEnv(makers, start_method="{method}")
    envs.seed(0), envs.reset()
    print(np.array_equal(envs.step(np.zeros((2, 1), np.float32))[0], first))
    envs.close()
"""
    assert run(tmp_path, THREADED + code, OFI_GYM_THREADS="2").strip() == "True"


def test_environments_on_several_threads_share_the_helpers(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
print(len(set(ThreadPoolExecutor(4).map(lambda _: threaded_step(), range(8)))))
"""
    assert run(tmp_path, THREADED + code, OFI_GYM_THREADS="4").strip() == "1"


@pytest.mark.slow
def test_it_works_where_nothing_can_be_written(tmp_path):
    # Permissions do not stop root, so each cache folder is blocked by a file of its name.
    code = """
        import importlib.util, pathlib, shutil
        source = importlib.util.find_spec("ofi_gym").submodule_search_locations[0]
        shutil.copytree(source, "ofi_gym", ignore=shutil.ignore_patterns("__pycache__"))
        for package in list(pathlib.Path("ofi_gym").rglob("__init__.py")):
            package.with_name("__pycache__").touch()
        pathlib.Path("home").touch()
        importlib.invalidate_caches()

        import gymnasium as gym, ofi_gym
        env = gym.make("OFIExecution-v0")
        env.reset(seed=0)
        assert env.step([0.0])[1] < 0 and ofi_gym.__file__.startswith(str(pathlib.Path.cwd()))
        print(list(pathlib.Path().rglob("*.nbi")))
    """
    home = str(tmp_path / "home")
    assert run(tmp_path, code, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="").strip() == "[]"


def test_without_torch_the_benchmark_works_and_train_says_what_to_install(tmp_path):
    code = """
        import contextlib, sys
        sys.modules.update(torch=None, stable_baselines3=None)
        sys.stderr = sys.stdout
        from ofi_bench.cli import main
        for arguments in ("benchmark pretrained-ppo hjb --episodes 50", "train"):
            with contextlib.suppress(SystemExit):
                main(arguments.split())
    """
    shown = run(tmp_path, code)
    assert "regret" in shown and 'pip install ".[agents]"' in shown
