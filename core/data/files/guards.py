"""Refusing outputs that would destroy other data, or for which that cannot be ruled out."""

from __future__ import annotations

import filecmp
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ...base.errors import NoisewiseError
from . import containers
from .sidecars import neighbours_files, same_file


def refuse_inputs(targets: Sequence[str], inputs: Sequence[str]) -> None:
    for target in targets:
        if any(same_file(target, source) for source in inputs):
            raise NoisewiseError(f"The output “{target}” is also an input. Choose another file name.")


def refuse_clashes(targets: Sequence[str]) -> None:
    """Refuse an output that would replace another output, a folder or other layers."""
    for index, target in enumerate(targets):
        if any(same_file(target, other) for other in targets[:index]):
            raise NoisewiseError(f"Two outputs are both “{target}”. Give each its own file name.")
        require_file(target)
        held = containers.contents(target)
        if len(held) > 1 or containers.OTHER in held.values() or any(_is_other_layer(name, target) for name in held):
            raise would_lose_layers(target)


def _is_other_layer(name: str, target: str) -> bool:
    """Whether a layer's name differs from its file's, ignoring the case and punctuation that SQLite changes."""
    own, *stems = (
        re.sub(r"[\W_]", "", n).casefold() for n in (name, Path(target).stem, Path(target).name.split(".")[0])
    )
    return target.lower().endswith(containers.DATABASE_SUFFIXES) and own not in stems


def require_file(target: str) -> None:
    if os.path.isdir(target) or target.startswith("/vsi"):
        raise NoisewiseError(f"The output “{target}” is not a file on disk. Choose a file name.")


def require_room_for_layer(database: str, layer: str) -> None:
    require_file(database)
    kinds = {name.lower(): kind for name, kind in containers.contents(database).items()}
    if kinds.get(layer.lower(), containers.FEATURES) != containers.FEATURES:
        raise NoisewiseError(f"“{layer}” in “{database}” is a raster or a plain table. Choose another layer name.")


def refuse_other_kind(target: str, kinds: set[str]) -> None:
    """Refuse to replace a container's features with a raster, or its raster with features."""
    if kinds and set(containers.contents(target).values()) - kinds:
        raise would_lose_layers(target)


def refuse_foreign_sidecars(target: Path, made: Sequence[Path], inputs: Sequence[str]) -> None:
    """Refuse what a format writes beside its file, if that would change a file of another dataset."""
    changed = [
        place
        for file in made
        if (place := target.with_name(file.name)) != target and place.is_file() and not filecmp.cmp(file, place, False)
    ]
    for owner, files in (("an input", inputs), ("another dataset", neighbours_files(target) if changed else ())):
        for place in changed:
            if any(same_file(place, file) for file in files):
                raise NoisewiseError(
                    f"The output “{target}” would replace “{place.name}”, which belongs to {owner}. "
                    "Choose another file name."
                )


def would_lose_layers(target: str) -> NoisewiseError:
    names = ", ".join(f"“{name}”" for name in list(containers.contents(target))[:8])
    return NoisewiseError(
        f"The output “{target}” holds other layers ({names}), which replacing it would lose. Choose another file "
        "name; features can also be added to a GeoPackage as a layer, with “Save to GeoPackage”."
    )
