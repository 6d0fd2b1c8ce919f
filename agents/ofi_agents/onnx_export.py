"""A saved run as an ONNX file, built from its plain weights. docs/saved-runs.md describes the file."""

import json
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import ofi_gym
from ofi_agents.history import grid
from ofi_agents.network import Lstm, Network
from ofi_agents.runs import Run, load
from ofi_gym import Codec, files

FORMAT = 1
METADATA_KEY = "ofi_gym"
# Old enough for any runtime since 2022.
_OPSET, _IR_VERSION = 17, 8


def export(run: Run | str | os.PathLike[str], out: str | os.PathLike[str], overwrite: bool = False) -> dict[str, Any]:
    """Write a run, or the run in a folder, as ONNX. Return the metadata that the file holds."""
    if find_spec("onnx") is None:
        raise ModuleNotFoundError(
            'Exporting needs onnx, from the extra ofi-gym[export]. In a clone, run: pip install ".[export]"'
        )
    from onnx import helper

    run, path = run if isinstance(run, Run) else load(run), Path(out).expanduser()
    files.refuse_overwrite([path], overwrite)
    if path.resolve() in [(run.folder / name).resolve() for name in ("run.json", *run.record["checksums"])]:
        raise ValueError(f"{path} is part of the run. Choose another --out.")
    model = helper.make_model(
        _graph(run.network),
        ir_version=_IR_VERSION,
        opset_imports=[helper.make_opsetid("", _OPSET)],
        producer_name="ofi-gym",
        producer_version=ofi_gym.__version__,
    )
    metadata = _metadata(run)
    helper.set_model_props(model, {METADATA_KEY: json.dumps(metadata, allow_nan=False)})
    with files.atomic_path(path) as scratch:
        scratch.write_bytes(model.SerializeToString())
    return metadata


def _metadata(run: Run) -> dict[str, Any]:
    settings = run.settings
    return {
        "format": FORMAT,
        "env": settings.env,
        "keywords": settings.keywords,
        "unstored": run.record.get("unstored", []),
        "algorithm": settings.preset,
        "label": run.label,
        "state_size": run.network.state_size,
        **_scaling(run.codec),
        "spaces": run.record["spaces"],
    }


def _scaling(codec: Codec) -> dict[str, Any]:
    logs = [bool(column.log) for column in codec.columns for _ in range(column.size or 1)]
    lists = {"offset": codec.offsets, "gain": codec.gains, "low": codec.low, "high": codec.high}
    # JSON has no infinity.
    observation = {name: np.clip(values, -3e38, 3e38).tolist() for name, values in lists.items()}
    action: dict[str, Any]
    if codec.choices:
        action = {"kind": "choices", "names": list(codec.choices)}
    elif codec.rates is not None:
        action = {"kind": "grid", "rates": codec.rates.tolist()}
    else:
        bounds = dict(zip(("min_rate", "typical_rate", "max_rate"), codec.rate_bounds.T.tolist(), strict=True))
        action = {"kind": "own" if codec.has_own_rates else "bent", **bounds}
    return {"observation": {"names": list(codec.names), "log": logs, **observation}, "action": action}


class _Nodes:
    """Calling it adds an operator, and gives the name of its result. An input is such a name, or a constant."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __call__(self, operator: str, *inputs: Any, name: str | None = None, **attributes: Any) -> str:
        from onnx import helper

        name = name or f"{operator.lower()}_{len(self.nodes)}"
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        self.nodes.append(helper.make_node(operator, names, [name], name, **attributes))
        return name

    def _constant(self, value: Any) -> str:
        from onnx import numpy_helper

        array, name = np.asarray(value), f"constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(array.astype("f4" if array.dtype.kind == "f" else "i8"), name))
        return name

    def columns(self, matrix: str, first: int, count: int) -> str:
        return self("Slice", matrix, [first], [first + count], [1])

    def activation(self, kind: str, z: str) -> str:
        if kind == "silu":
            return self("Mul", z, self("Sigmoid", z))
        if kind == "hardtanh":
            return self("Clip", z, -2.0, 2.0)
        return z if kind == "none" else self(kind.capitalize(), z)

    def lstm(self, layer: Lstm, values: str, hidden: str, cell: str) -> tuple[str, str]:
        gates = self("Gemm", self("Concat", values, hidden, axis=1), layer.weight, layer.bias)
        admit, keep, candidate, show = (
            self(squash, self.columns(gates, k * layer.width, layer.width))
            for k, squash in enumerate(("Sigmoid", "Sigmoid", "Tanh", "Sigmoid"))
        )
        cell = self("Add", self("Mul", keep, cell), self("Mul", admit, candidate))
        return self("Mul", show, self("Tanh", cell)), cell


def _graph(network: Network) -> Any:
    """`Network.predict`, operator by operator."""
    from onnx import TensorProto, helper

    add, history = _Nodes(), network.history
    values, memories, used = "observation", [], history.size
    if history.length:
        values = add("Concat", values, add.columns("state", 0, history.size), axis=1)
    stacked = values
    for layer in network.lstms:
        hidden, cell = (add.columns("state", first, layer.width) for first in (used, used + layer.width))
        values, cell = add.lstm(layer, values, hidden, cell)
        memories += [values, cell]
        used += 2 * layer.width
    for weight, bias, activation in zip(network.weights, network.biases, network.activations, strict=True):
        values = add.activation(activation, add("Gemm", values, weight, bias))
    if network.experts:
        proposals = add(
            "Reshape", add("Gemm", stacked, *network.experts), [0, len(network.biases[-1]), history.actions]
        )
        values = add("Squeeze", add("MatMul", add("Unsqueeze", values, [1]), proposals), [1])
    if network.squashed:
        values = add("Tanh", values)
    gives_index = network.discrete and not network.on_grid
    if network.discrete:
        index = add("ArgMax", values, axis=1, keepdims=0, name="action" if gives_index else None)
        if network.on_grid or history.length:
            action = add("Gather", grid(history.choices), index, name=None if gives_index else "action")
    else:
        action = add("Clip", values, -1.0, 1.0, name="action")
    if history.length:
        kept = add.columns("state", 0, history.size - history.observations - history.actions)
        memories = ["observation", action, *[kept] * (history.length > 1), *memories]

    def floats(name: str, width: int) -> Any:
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", width])

    choice = helper.make_tensor_value_info("action", TensorProto.INT64, ["batch"])
    inputs = [floats("observation", history.observations)]
    outputs = [choice if gives_index else floats("action", history.actions)]
    if memories:
        inputs.append(floats("state", network.state_size))
        outputs.append(floats(add("Concat", *memories, axis=1, name="next_state"), network.state_size))
    return helper.make_graph(add.nodes, "policy", inputs, outputs, add.constants)
