"""Which layers of an SB3 policy choose the action and which judge it, and how they start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import nn

from ofi_agents.parabola import Parabola

_FIRST_OUTPUTS = 0.01  # as SB3 starts the policies of PPO and A2C


class Parts(NamedTuple):
    """`actor` gives the deterministic action, or the values of the choices. Each of `critics` is a whole network."""

    actor: nn.Sequential
    critics: Sequence[nn.Module]
    optimizers: list[Any]

    def set_rate_factors(self, actor: float, critic: float) -> None:
        factors = {weights: critic for each in self.critics for weights in each.parameters()}
        factors |= dict.fromkeys(self.actor.parameters(), actor)
        for optimizer in self.optimizers:
            optimizer.rate_factors = factors


def parts_of(policy: Any, algorithm: str) -> Parts:
    squash = [nn.Tanh()] if policy.squash_output else []
    if algorithm == "dqn":
        values = policy.q_net.q_net
        actor, critics = (values.peak, [values.height]) if isinstance(values, Parabola) else (values, [])
        return Parts(actor, critics, [policy.optimizer])
    if algorithm in ("sac", "td3"):
        own = policy.actor
        actor = own.mu if algorithm == "td3" else nn.Sequential(own.latent_pi, own.mu, *squash)
        return Parts(actor, policy.critic.q_networks, [own.optimizer, policy.critic.optimizer])
    actor_memory, critic_memory = (
        filter(None, [getattr(policy, name, None)]) for name in ("lstm_actor", "lstm_critic")
    )
    actor = nn.Sequential(*actor_memory, policy.mlp_extractor.policy_net, policy.action_net, *squash)
    critic = nn.Sequential(*critic_memory, policy.mlp_extractor.value_net, policy.value_net)
    return Parts(actor, [critic], [policy.optimizer])


@torch.no_grad()
def start(policy: Any, algorithm: str, values: dict[str, Any]) -> None:
    """Give a new policy its first weights, by `init_gain` and `warm_up`."""
    parts = parts_of(policy, algorithm)
    for network in (parts.actor, *parts.critics):
        first, *later = _layers(network)
        if later:  # the first parameter of either kind of layer weighs its inputs
            next(first.parameters()).mul_(values.get("init_gain", 1.0))
    if values.get("warm_up") and algorithm in ("sac", "td3", "dqn") and parts.critics:
        _start_at(_layers(parts.actor)[-1], 0.0)
    if algorithm == "sac" and "log_std_init" in values and not values.get("use_sde"):
        _start_at(policy.actor.log_std, values["log_std_init"])
    for name in ("actor", "critic", "q_net"):
        if hasattr(policy, f"{name}_target"):
            getattr(policy, f"{name}_target").load_state_dict(getattr(policy, name).state_dict())


def _layers(network: nn.Module) -> list[Any]:
    return [layer for layer in network.modules() if isinstance(layer, nn.Linear | nn.LSTM)]


def _start_at(layer: nn.Linear, output: float) -> None:
    layer.weight.mul_(_FIRST_OUTPUTS)
    layer.bias.fill_(output)
