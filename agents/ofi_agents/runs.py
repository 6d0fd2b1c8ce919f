"""Saved runs: a folder with run.json, the policy's plain weights and the trainer's own archive."""

import copy
import functools
import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ofi_agents.network import Network
from ofi_agents.records import ARCHIVE, RECORD, WEIGHTS, checksum, damaged, read_record, write_record
from ofi_agents.settings import MODEL_BASED, Settings, require_training_extra
from ofi_gym import Codec, Transferred

__all__ = ["PRETRAINED", "Run", "damaged", "load", "read_record", "write_record"]

PRETRAINED = "pretrained-ppo"


class Run:
    """A trained agent with SB3's `predict`, which is always deterministic and needs no torch.

    `record` is run.json: settings, seed, versions, normalisation, the learning curve and the time taken.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.record = folder, read_record(folder)
        self.settings = Settings(**self.record["settings"])
        if not self.record["finished"]:
            raise ValueError(f"The run in {folder} is unfinished. Repeat its train command with --resume.")
        try:
            checksums = dict(self.record["checksums"])
            self.codec = Codec.from_record(self.record["spaces"])
            self.curve = np.array(self.record["curve"], dtype=float).reshape(-1, 2)
        except (ValueError, KeyError, TypeError):
            raise damaged(folder, f"{RECORD} is incomplete") from None
        for name in {WEIGHTS} | ({ARCHIVE} & checksums.keys()):
            if not (folder / name).is_file():
                raise damaged(folder, f"{name} is missing")
            if checksum(folder / name) != checksums.get(name):
                raise damaged(folder, f"{name} does not match its checksum")
        self.network = Network.load(folder / WEIGHTS)

    def __repr__(self) -> str:
        return f"<{self.settings.preset} run on {self.settings.env} in {self.folder}>"

    @property
    def model_free(self) -> bool:
        """Whether training used only observations and rewards."""
        return self.settings.algorithm != MODEL_BASED

    @property
    def shared_noise(self) -> bool:
        """Whether its training needed a simulator that can give two episodes the same noise."""
        return self.record.get("shared_noise", False)

    @property
    def label(self) -> str:
        """What its training had access to."""
        return (
            "model-free, needs shared noise"
            if self.shared_noise
            else "model-free"
            if self.model_free
            else "model-based"
        )

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Actions for the environment of its training. For other parameters, call `on(env)` first.

        An agent with a history or an LSTM needs the `state` that it last returned, and `episode_start`.
        """
        return self.network.predict(observation, state, episode_start)

    def in_float64(self) -> "Run":
        """This agent, computing in float64 and rounding to float32, which hides how BLAS rounds by the batch's size."""
        precise = copy.copy(self)
        precise.network = self.network.in_float64()
        return precise

    def on(self, env: Any) -> Transferred:
        """This agent for an environment whose parameters, and so whose scales, may differ."""
        return Transferred(self, self.codec, env)

    def make_env(self, **keywords: Any) -> gym.Env:
        """The environment of its training. Functions and data in memory are not stored: pass them again."""
        missing = [name for name in self.record.get("unstored", []) if name not in keywords]
        if missing:
            raise ValueError(f"This run was trained with its own {', '.join(missing)}. Pass that to make_env.")
        return gym.make(self.settings.env, **self.settings.keywords | keywords)

    @functools.cached_property
    def model(self) -> Any:
        """The SB3 model. Loading its archive can run code: do it only for runs that you trust."""
        if ARCHIVE not in self.record["checksums"]:
            raise ValueError(f"The run in {self.folder} has plain weights only, and no SB3 archive.")
        require_training_extra()
        from ofi_agents.learners.sb3 import load_model

        return load_model(self.settings.algorithm, self.folder / ARCHIVE)


def load(run: str | os.PathLike[str]) -> Run:
    """Load a trained agent from its run folder, or by the name of the one that is shipped, "pretrained-ppo"."""
    return Run(Path(__file__).with_name("pretrained") if run == PRETRAINED else Path(run).expanduser())
