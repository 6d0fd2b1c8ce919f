"""Recorded order flow imbalance on an even grid of volume time, and its file."""

import os
import zipfile
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ofi_gym import checks, files

FORMAT = 1
SPLITS = ("train", "test")


@dataclass(frozen=True, eq=False)
class Flow:
    """A recording of the imbalance, for `OFIReplay-v0`.

    `values` has an entry for every `dt` of volume time. Days begin at the indices `day_starts`, and the held-out part
    at `test_start`.
    """

    values: np.ndarray
    dt: float
    day_starts: np.ndarray
    test_start: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.array(self.values, dtype=float))
        object.__setattr__(self, "day_starts", np.array(self.day_starts, dtype=np.int64))
        if self.values.ndim != 1 or not np.isfinite(self.values).all():
            raise ValueError("A flow's values must be one row of finite numbers.")
        edges = np.append(self.day_starts, len(self.values))
        if edges[0] != 0 or (np.diff(edges) <= 0).any():
            raise ValueError("A flow's day_starts must begin at 0 and rise within its values.")
        checks.number("dt", self.dt, 1e-6, 1e6)
        checks.integer("test_start", self.test_start, 0, len(self.values))

    def stretches(self, split: str) -> list[tuple[int, int]]:
        """The index ranges of one part, cut at the ends of days."""
        first, last = (0, self.test_start) if split == "train" else (self.test_start, len(self.values))
        inner = [int(start) for start in self.day_starts if first < start < last]
        return [(begin, end) for begin, end in pairwise([first, *inner, last]) if end > begin]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recording as an .npz file."""
        with files.atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, format=FORMAT, **vars(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Flow":
        """Read a file that `save` or `ofi-gym calibrate` wrote."""
        try:
            with open(path, "rb") as file, np.load(file) as stored:  # noqa: PTH123
                version = int(stored["format"])
                if version == FORMAT:
                    dt, test_start = float(stored["dt"]), int(stored["test_start"])
                    return cls(stored["values"], dt, stored["day_starts"], test_start)
        except FileNotFoundError:
            raise FileNotFoundError(f"The flow file {path} is missing. Keep it beside its scenario.") from None
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError(f"{path} is damaged or is no flow file. `ofi-gym calibrate` writes one.") from None
        raise ValueError(f"{path} has format {version}, and this release reads {FORMAT}. Upgrade ofi-gym.")


@dataclass(frozen=True)
class Replay:
    """One part of a flow, to draw episodes from."""

    flow: Flow
    split: str

    def __post_init__(self) -> None:
        if self.split not in SPLITS:
            raise checks.unknown("split", self.split, SPLITS)

    def starts(self, steps: int) -> np.ndarray:
        """The indices from which `steps` steps stay within one day and within the part."""
        stretches = self.flow.stretches(self.split)
        longest = max((end - begin - 1 for begin, end in stretches), default=0)
        if longest < steps:
            raise ValueError(
                f"An episode can take {steps:,} steps, but the longest stretch of one day in the {self.split} "
                f"part has {longest:,}. Use a smaller order (x0), a shorter time_limit or more data."
            )
        return np.concatenate([np.arange(begin, end - steps) for begin, end in stretches])
