"""A recorded episode, and its file."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from shields.exact.certificate import Certificate
from shields.files import write_atomically
from shields.storage import MAX_BYTES, load_format
from shields.validation import items, record, table, whole

FORMAT, VERSION = "cra-gym episode", 3
ARRAYS = ("states", "inputs", "disturbances", "readings")


@dataclass(frozen=True, eq=False)
class Episode:
    """A recorded episode in physical units, for `audit`. An epoch is one time step.

    Args:
        states: A row for the start, and one for the state after each epoch.
        inputs: A row for each epoch, with the input that was applied.
        statuses: For each epoch "normal", "corrupted", or a phase's name in the timing. A `cra_gym.Status` stands
            for its name.
        disturbances: The values that were held in each epoch. Leave them out if they are unknown or vary within
            it.
        readings: A row for each of `states`. A certificate with sensors needs them.
        jumps: The rows of `states` at which a part of the state was replaced, as when a car cuts in.
        certificate: The certificate that the shield ran with. The episode keeps its plant, its timing and a digest,
            so that an audit against another one says so.
    """

    states: Any
    inputs: Any
    statuses: Sequence[Any]
    disturbances: Any = None
    readings: Any = None
    jumps: Sequence[int] = ()
    certificate: Certificate | Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        given = self.statuses.tolist() if isinstance(self.statuses, np.ndarray) else self.statuses
        if not isinstance(given, list | tuple) or not given:
            raise ValueError(f"statuses: expected a list with a name for each epoch, got {repr(given)[:40]}")
        names = [status.name.lower() if hasattr(status, "name") else status for status in given]
        for epoch, name in enumerate(names):
            if not isinstance(name, str):
                raise ValueError(
                    f"statuses[{epoch}]: expected a name such as 'normal', got {repr(name)[:40]}"
                )
        object.__setattr__(self, "statuses", tuple(names))
        jumps = self.jumps.tolist() if isinstance(self.jumps, np.ndarray) else self.jumps
        rows = {whole(row, "jumps", 1, len(names)) for row in items(jumps, "jumps", 0, len(names))}
        object.__setattr__(self, "jumps", tuple(sorted(rows)))
        if isinstance(self.certificate, Certificate):
            object.__setattr__(self, "certificate", name_of(self.certificate))
        elif self.certificate is not None:
            name = record(self.certificate, "certificate", ("sha256", "system", "timing"))
            for key in ("system", "timing"):
                table(name[key], f"certificate.{key}")
        for key in ARRAYS:
            if key in ("states", "inputs") or getattr(self, key) is not None:
                count = len(names) + (key in ("states", "readings"))
                object.__setattr__(self, key, _rows(getattr(self, key), key, count))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the episode as JSON.

        Args:
            path: The file to write.
        """
        data: dict[str, Any] = {"format": FORMAT, "version": 1, "statuses": self.statuses}
        data |= {"version": 2, "jumps": self.jumps} if self.jumps else {}  # older releases read what they can
        data |= {"version": 3, "certificate": self.certificate} if self.certificate else {}
        arrays = {key: getattr(self, key) for key in ARRAYS}
        data |= {key: rows.tolist() for key, rows in arrays.items() if rows is not None}
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        if len(text) > MAX_BYTES:
            raise ValueError(f"the episode passes a file's limit of {MAX_BYTES:,} bytes; audit it in Python")
        write_atomically(path, text)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Episode:
        """Read an episode.

        Args:
            path: A file that `save` or `cra-gym evaluate --record` wrote.
        """

        def build(data: dict[str, Any]) -> Episode:
            optional = (*ARRAYS[2:], *["jumps"] * (data["version"] > 1))
            required = (
                "format",
                "version",
                "states",
                "inputs",
                "statuses",
                *["certificate"] * (data["version"] > 2),
            )
            record(data, f"an episode of version {data['version']}", required, optional)
            return Episode(**{key: value for key, value in data.items() if key not in ("format", "version")})

        try:
            return load_format(path, FORMAT, VERSION, build)
        except ValueError as error:
            raise ValueError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def name_of(certificate: Certificate) -> dict[str, Any]:
    """As an episode holds it."""
    data = certificate.to_dict()
    digest = sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
    return {"sha256": digest, "system": data["system"], "timing": data["timing"]}


def _rows(values: object, key: str, count: int) -> np.ndarray:
    try:
        rows = np.array(values, np.float64)
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"{key}: expected rows of numbers, all of one length") from None
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or len(rows) != count:
        more = ", one more than the statuses" if key in ("states", "readings") else ", one for each status"
        raise ValueError(f"{key}: expected {count} rows{more}; got the shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise ValueError(f"{key}[{np.argwhere(~np.isfinite(rows))[0, 0]}]: expected finite numbers")
    return rows
