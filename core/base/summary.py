"""Short `repr`s for results, whose fields hold arrays and models that would fill a screen."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from enum import Enum
from typing import Any

_MOST_ITEMS = 8


def summary(*names: str, **figures: Callable[[Any], object]) -> Callable[[Any], str]:
    """Make a `__repr__` that shows these attributes and computed figures, leaving out those that are None."""

    def describe(self: Any) -> str:
        values = {name: getattr(self, name) for name in names} | {name: get(self) for name, get in figures.items()}
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in values.items() if value is not None)
        return textwrap.fill(f"<{type(self).__name__} {shown}>", 100, subsequent_indent="  ", break_on_hyphens=False)

    return describe


def _brief(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple)):
        more = [f"… {len(value):,} in all"] * (len(value) > _MOST_ITEMS)
        return f"[{', '.join([*map(_brief, value[:_MOST_ITEMS]), *more])}]"
    if isinstance(value, Enum):
        return value.name
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
