"""Torch layers by the names that presets use."""

from torch import nn

from ofi_gym import checks

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh, "silu": nn.SiLU, "elu": nn.ELU}


def activation_class(name: str) -> type[nn.Module]:
    if not isinstance(name, str) or name not in _ACTIVATIONS:
        raise checks.unknown("activation", name, _ACTIVATIONS)
    return _ACTIVATIONS[name]


def check_widths(widths: object) -> None:
    if not isinstance(widths, list | tuple):
        raise ValueError(f"net_arch must be a list of widths, such as [32, 32], not {widths!r}.")
    for width in widths:
        checks.integer("A width of net_arch", width, 1, 8192)
