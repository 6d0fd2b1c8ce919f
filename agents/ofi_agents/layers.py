"""Torch layers by the names that presets use."""

from torch import nn

from ofi_gym import checks

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh, "silu": nn.SiLU, "elu": nn.ELU}


def activation_class(name: str) -> type[nn.Module]:
    if not isinstance(name, str) or name not in _ACTIVATIONS:
        raise checks.unknown("activation", name, _ACTIVATIONS)
    return _ACTIVATIONS[name]
