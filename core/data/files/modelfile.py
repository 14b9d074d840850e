"""Models as versioned JSON. Everything read is checked, because kernels index the arrays unguarded."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.about import version as plugin_version
from ...base.errors import NoisewiseError

FORMAT = "noisewise-model"
MAX_MODEL_BYTES = 128 * 2**20


@dataclass(frozen=True)
class Section:
    """One JSON object of a model file, whose members are checked as they are taken."""

    file_name: str
    members: Mapping[str, Any]
    version: int = 1  # of the file's format

    def damaged(self, cause: str) -> NoisewiseError:
        return _damaged(self.file_name, cause)

    def text(self, key: str, choices: tuple[str, ...] | None = None) -> str:
        value = self._member(key, str)
        if choices is not None and value not in choices:
            raise self.damaged(f"“{key}” is not one of {', '.join(choices)}")
        return value.encode("utf-8", "replace").decode()

    def flag(self, key: str) -> bool:
        return self._member(key, bool)

    def number(self, key: str, lowest: float = -np.inf, highest: float = np.inf) -> float:
        return float(self.array(key, (), lowest, highest))

    def whole(self, key: str, lowest: int, highest: int) -> int:
        return int(self.indices(key, (), lowest, highest))

    def array(
        self, key: str, shape: tuple[int | None, ...], lowest: float = -1e30, highest: float = 1e30
    ) -> np.ndarray:
        """Finite float64 values of this shape; None allows any length along an axis."""
        member = self._member(key, (list, int, float))
        try:
            values = np.array(member, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise self.damaged(f"“{key}” is not a table of numbers") from None
        if values.ndim != len(shape) or any(
            wanted not in (None, found) for wanted, found in zip(shape, values.shape, strict=True)
        ):
            raise self.damaged(f"“{key}” has the wrong size")
        if not (np.isfinite(values) & (values >= lowest) & (values <= highest)).all():
            raise self.damaged(f"“{key}” holds a value out of range")
        return values

    def indices(self, key: str, shape: tuple[int | None, ...], lowest: int, highest: int) -> np.ndarray:
        values = self.array(key, shape, lowest, highest)
        if (values != np.round(values)).any():
            raise self.damaged(f"“{key}” must hold whole numbers")
        return values.astype(np.int64)

    def section(self, key: str) -> Section:
        return replace(self, members=self._member(key, dict))

    def sections(self, key: str, fewest: int, most: int) -> list[Section]:
        items = self._member(key, list)
        if not fewest <= len(items) <= most or not all(isinstance(item, dict) for item in items):
            raise self.damaged(f"“{key}” has the wrong number or kind of entries")
        return [replace(self, members=item) for item in items]

    def require_version(self, newest: int) -> None:
        if self.version > newest:
            raise NoisewiseError(
                f"The model “{self.file_name}” has a newer format (version {self.version}) than this Noisewise reads "
                f"(version {newest}). Upgrade Noisewise."
            )

    def _member(self, key: str, kind: type | tuple[type, ...]) -> Any:
        if not isinstance(self.members.get(key), kind):
            raise self.damaged(f"“{key}” is missing or of the wrong type")
        return self.members[key]


def write_model(path: str, kind: str, version: int, members: Mapping[str, Any]) -> None:
    """Write a model of this `kind` in its format `version`. Members may hold NumPy arrays."""
    header = {"format": FORMAT, "kind": kind, "version": version, "written_by": plugin_version()}
    text = json.dumps({**header, **members}, allow_nan=False, separators=(",", ":"), default=_to_list)
    if len(text) > MAX_MODEL_BYTES:
        raise NoisewiseError(
            f"The model would be larger than the limit of {MAX_MODEL_BYTES >> 20} MB. Use fewer bands or classes."
        )
    Path(path).write_text(text + "\n", encoding="utf-8")


def read_model(path: str, kind: str, newest_version: int) -> Section:
    """Open a model of this `kind`, refusing one that is damaged, of another kind or from a newer format."""
    name = Path(path).name
    members = _read_json(Path(path))
    if not isinstance(members, dict) or members.get("format") != FORMAT:
        raise NoisewiseError(f"“{name}” is not a Noisewise model. Choose a model file that Noisewise saved.")
    model = Section(name, members)
    if model.text("kind") != kind:
        raise NoisewiseError(
            f"“{name}” is a model of another kind (“{model.text('kind')}”). Choose a model of the kind “{kind}”."
        )
    model = replace(model, version=model.whole("version", 1, 2**31))
    model.require_version(newest_version)
    return model


def _read_json(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise NoisewiseError(
                f"“{path.name}” is larger than the limit of {MAX_MODEL_BYTES >> 20} MB for a model. "
                "Check that it is a model file."
            )
        # Given bytes, json detects UTF-8, UTF-16 and their byte-order marks.
        return json.loads(path.read_bytes())
    except OSError as error:
        raise NoisewiseError(f"Cannot read the model “{path}”: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise _damaged(path.name, "it is not complete JSON text in Unicode") from error


def _damaged(name: str, cause: str) -> NoisewiseError:
    return NoisewiseError(f"The model “{name}” is damaged: {cause}. Restore it from a copy or train it again.")


def _to_list(value: Any) -> Any:
    return value.tolist()
