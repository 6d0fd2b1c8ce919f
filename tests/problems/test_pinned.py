"""If one of these changes, the environment needs a new version number."""

import json
from pathlib import Path

import numpy as np
import pytest

from helpers import PAPER_IDS, make

PINNED = Path(__file__).parents[1] / "stored" / "trajectories.json"


def trajectory(env_id):
    env = make(env_id)
    rows = [env.reset(seed=2024)[0].tolist()]
    for action in (0.0, -0.6, 0.4, *[0.99] * 9):
        discrete = env_id == "OFIExecutionDiscrete-v0"
        observation, reward, terminated, _, _ = env.step(round(10 + 10 * action) if discrete else np.float32([action]))
        rows.append([*observation.tolist(), reward])
        if terminated:
            return rows
    raise AssertionError("the episode should have ended")


@pytest.mark.parametrize("env_id", PAPER_IDS)
def test_the_seeded_trajectory_stands(env_id):
    for row, pinned in zip(trajectory(env_id), json.loads(PINNED.read_text())[env_id], strict=True):
        assert row == pytest.approx(pinned, rel=1e-6, abs=1e-9)
