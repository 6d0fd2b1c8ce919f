"""A Q-network for DQN on a grid of rates. SB3's archives name its classes, so they must stay in this module."""

from typing import Any

import torch
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.dqn.policies import DQNPolicy
from torch import nn


class Parabola(nn.Module):
    """The values of the points a of a grid over ±1, as top − curvature·(a − peak)² (Gu and others, 2016).

    Neighbouring rates differ in value by far less than the error of an estimate, so values that are fitted one by
    one put them in a random order.
    """

    grid: torch.Tensor

    def __init__(self, inputs: int, points: int, widths: list[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.height = nn.Sequential(*create_mlp(inputs, 2, widths, activation))
        self.peak = nn.Sequential(*create_mlp(inputs, 1, widths, activation))
        self.register_buffer("grid", torch.linspace(-1, 1, points))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        top, bend = self.height(features).split(1, dim=1)
        return top - nn.functional.softplus(bend - 1) * (self.grid - self.peak(features)) ** 2


class ParabolaPolicy(DQNPolicy):
    """It explores near the peak, with normal noise of standard deviation `sd`."""

    sd = 0.0

    def make_q_net(self) -> Any:
        network: Any = super().make_q_net()
        network.q_net = Parabola(network.features_dim, int(network.action_space.n), self.net_arch, self.activation_fn)
        return network.to(self.device)

    def _predict(self, obs: Any, deterministic: bool = True) -> torch.Tensor:
        parabola: Any = self.q_net.q_net
        peak = parabola.peak(self.q_net.extract_features(obs, self.q_net.features_extractor))[:, 0]
        action = peak if deterministic else peak + self.sd * torch.randn_like(peak)
        return ((action.clamp(-1, 1) + 1) * (len(parabola.grid) - 1) / 2).round().long()
