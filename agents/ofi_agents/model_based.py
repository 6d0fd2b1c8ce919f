"""The model-based agent: gradient descent on the mean cost, through the differentiable simulator."""

import pickle
from itertools import pairwise
from pathlib import Path

import gymnasium as gym
import torch
from torch import nn

from ofi_agents import runs
from ofi_agents.differentiable import DifferentiableSimulator
from ofi_agents.layers import activation_class, check_widths
from ofi_agents.network import Network
from ofi_agents.progress import Progress, Trained
from ofi_agents.settings import Settings
from ofi_gym import checks

_NAMES = ("steps", "n_envs", "learning_rate", "final_learning_rate", "net_arch", "activation")


def check(settings: Settings) -> None:
    values = settings.hyperparameters
    checks.known_keys("hyperparameter of backprop", values, _NAMES)
    checks.number("learning_rate", values["learning_rate"], 1e-12, 1e6)
    checks.number("final_learning_rate", values["final_learning_rate"], 0, 1e6)
    check_widths(values["net_arch"])
    activation_class(values["activation"])
    DifferentiableSimulator(gym.make(settings.env, **settings.keywords))


def _new_network(inputs: int, widths: list[int], activation: str) -> nn.Sequential:
    sizes = [inputs, *widths]
    hidden = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), activation_class(activation)())]
    output = nn.Linear(sizes[-1], 1)
    # It starts at the middle action, and tanh keeps a gradient where clipping would lose it.
    nn.init.zeros_(output.weight)
    nn.init.zeros_(output.bias)
    return nn.Sequential(*hidden, output, nn.Tanh())


def train(settings: Settings, progress: Progress) -> Trained:
    values = settings.hyperparameters
    simulator = DifferentiableSimulator(gym.make(settings.env, **settings.keywords))
    torch.manual_seed(settings.seed)
    network = _new_network(len(simulator.codec.names), values["net_arch"], values["activation"])
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99))
    if progress.checkpoint.exists():
        try:
            saved = torch.load(progress.checkpoint, weights_only=True)
            network.load_state_dict(saved["network"])
            optimizer.load_state_dict(saved["optimizer"])
            progress.restore(saved["progress"])
        except (RuntimeError, KeyError, EOFError, OSError, pickle.UnpicklingError):
            raise runs.damaged(progress.folder, f"{runs.CHECKPOINT} cannot be read") from None

    def save(path: Path) -> None:
        parts = {"network": network.state_dict(), "optimizer": optimizer.state_dict()}
        torch.save(parts | {"progress": progress.snapshot()}, path)

    generator = torch.Generator().manual_seed(progress.training_seed(settings.seed))
    while progress.steps < progress.total:
        first, last = values["learning_rate"], values["final_learning_rate"]
        optimizer.param_groups[0]["lr"] = first + (last - first) * progress.steps / progress.total
        costs, steps = simulator.rollout(network, values["n_envs"], generator)
        optimizer.zero_grad()
        # The logarithm makes the gradient, and so its clipping, independent of the cost's scale.
        costs.mean().log().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        progress.add_episodes(float(costs.detach().sum()), len(costs))
        progress.reach(progress.steps + steps, save)
    return Trained(Network.from_torch(network), 1.0)
