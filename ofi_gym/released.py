"""What exists only so that programs and files of earlier releases keep working.

`Problem` is the record of 25 fields that once described every problem. It now stands for one of the classes in
`ofi_gym.problems`, and everything that takes a problem takes it too.
"""

import dataclasses
import functools
from abc import ABC
from typing import Any

from ofi_gym import checks
from ofi_gym.engine.problem import registry
from ofi_gym.engine.problem.protocol import Scales, frozen
from ofi_gym.lazy import keep_old_modules

# The field that switches on each problem, in order of precedence.
_SWITCHES = {
    "replay": "OFIReplay-v0",
    "ranges": "OFIRandomized-v0",
    "price_sigma": "OFIPriceRisk-v0",
    "psi": "OFIParticipation-v0",
    "horizon": "OFIFixedHorizon-v0",
    "n_rates": "OFIExecutionDiscrete-v0",
}
_OWN_STEP = ("replay", "ranges", "price_sigma", "psi")
_CLASHES = {
    "ranges": ("horizon", "leakage_schedule", "leakage"),
    "price_sigma": ("leakage_schedule",),
    "psi": ("horizon", "leakage_schedule", "information"),
}
# Stored environment specs, as in Minari's datasets, and users' imports name these modules.
_FIRST_MODULES = {
    "codec": "problem.codec",
    "env": "envs.single",
    "evaluation": "evaluating.evaluation",
    "policies": "evaluating.policies",
    "registry": "problem.registry",
    "vector": "envs.vector",
}
_LATER_MODULES = {
    "jit": "compiling.jit",
    "maths": "compiling.maths",
    "noise": "simulating.noise",
    "protocol": "problem.protocol",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Problem(ABC):  # noqa: B024
    """The parameters of any of the paper's problems. docs/environments/ explains each field.

    The defaults are the paper's Table 1. `horizon`, `psi`, `price_sigma`, `n_rates`, `ranges` and `replay`
    each switch on one problem, and `current` is that problem.
    """

    beta: float = 0.05
    sigma: float = 0.14
    eta: float = 0.075
    kappa: float = 10.0
    c: float = 0.1
    risk: Any = "constant"
    x0: Any = 3.0
    y0: Any = 0.0
    dt: float = 0.1
    horizon: float | None = None
    impact_power: float = 2.0
    impact: Any = None
    leakage: Any = "proportional"
    leakage_schedule: Any = None
    information: str = "running"
    max_rate: float | None = None
    time_limit: float | None = None
    psi: Any = None
    s0: float = 1.0
    price_sigma: float | None = None
    rho: float = 0.0
    n_rates: int | None = None
    ranges: Any = None
    pinned: bool = False
    replay: Any = None

    def __post_init__(self) -> None:
        vars(self).update(s0=checks.number("s0", self.s0, 1e-6, 1e9), rho=checks.number("rho", self.rho, -1.0, 1.0))
        vars(self).update(self.current.parameters)

    @property
    def current(self) -> Any:
        return _current(dict(vars(self)))

    def __eq__(self, other: object) -> bool:
        return self.current == getattr(other, "current", other)

    def __hash__(self) -> int:
        return hash(self.current)

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def impact_at(self, rate: Any) -> Any:
        return self.current.impact_at(rate)

    def risk_at(self, x: Any) -> Any:
        return self.current.risk_at(x)

    def leak_at(self, rate: Any, time: Any = 0.0) -> Any:
        return self.current.leak_at(rate, time)

    market = property(lambda self: self.current.market)
    is_random = property(lambda self: self.current.is_random)
    leak_slope = property(lambda self: self.current.leak_slope)
    risk_weights = property(lambda self: self.current.risk_weights)
    has_own_leak = property(lambda self: self.current.has_own_leak)
    has_functions = property(lambda self: self.current.has_functions)


_DEFAULTS = {each.name: each.default for each in dataclasses.fields(Problem)}


@Problem.register
class Attributes:
    """Lets the paper's problems answer for each other's fields, and turn into each other by `replace`."""

    psi: Any = None
    price_sigma: Any = None
    rho: float = 0.0
    ranges: Any = None
    pinned: bool = False
    replay: Any = None

    def replace(self: Any, **changes: Any) -> Any:
        switches = any((changes[name] is None) != (getattr(self, name) is None) for name in _SWITCHES.keys() & changes)
        if switches or not changes.keys() <= self.parameters.keys():
            return Problem(**self.parameters | changes).current
        return dataclasses.replace(self, **changes)


def _current(fields: dict[str, Any]) -> Any:
    def is_set(name: str) -> bool:
        return type(fields[name]) is not type(_DEFAULTS[name]) or fields[name] != _DEFAULTS[name]

    switch = next((name for name in _SWITCHES if fields[name] is not None), "")
    for other in (*_OWN_STEP, *_CLASHES.get(switch, ())):
        if other != switch and is_set(other):
            raise ValueError(f"No problem has both {switch} and {other}.")
    kind: Any = registry.find(_SWITCHES.get(switch, registry.DEFAULT_ENV)).problem
    own = [each.name for each in dataclasses.fields(kind)]
    extra = tuple(name for name in fields if name not in own and is_set(name))
    return (_widened(kind, extra) if extra else kind)(**{name: fields[name] for name in (*own, *extra)})


@functools.cache
def _widened(kind: type, extra: tuple[str, ...]) -> type:
    """A problem with more fields than its environment takes, such as a deadline with a grid of rates."""
    fields = [(name, Any, _DEFAULTS[name]) for name in extra]
    pickled = {"__reduce__": lambda self: (_current, (_DEFAULTS | self.parameters,)), "__module__": kind.__module__}
    return dataclasses.make_dataclass(kind.__name__, fields, bases=(kind,), namespace=pickled, frozen=True)


def read_spaces(record: dict[str, Any]) -> tuple[Any, bool, Scales] | None:
    """The arguments of a `Codec`, if the record is from a run of format 1."""
    if "env" in record:
        return None
    problem = Problem(**{name: frozen(value) for name, value in record["problem"].items()}).current
    sizes = dict(record["scales"])
    low, typical, high, steps = (sizes.pop(name) for name in ("min_rate", "typical_rate", "max_rate", "steps"))
    columns = tuple(problem.columns(sizes, steps))
    return problem, record["normalize"], Scales(columns, low, typical, high, steps, problem.n_rates, high, sizes)


registry.OLDER_RECORD_READERS.append(read_spaces)
keep_old_modules("ofi_gym", {name: f"engine.{home}" for name, home in _FIRST_MODULES.items()} | {"problem": "released"})
keep_old_modules("ofi_gym.engine", _FIRST_MODULES | _LATER_MODULES)
