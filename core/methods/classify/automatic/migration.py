"""Converting an Automatic rule of file format 1 to the current format, with no change to its maps."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ....data.files.modelfile import Section
from ..options import MAX_TREES
from ..trees import Tree
from .pyramid import Pyramid

# Format 1 did not store these, because they were the same in every model.
_SCORING = {"pooling_passes": 3, "sharpness": 1.8, "doubt": 0.05, "floor": 0.02, "own_weight": 0.3, "bonus": 1.0}
_TRUST_POWER = 1.3


def from_format_1(file: Section, pyramid: Pyramid, classes: int) -> Section:
    """Convert the rule's section. The current format has more features, so the indices of the mixtures move up."""
    known, added = pyramid.multi_scale_size, pyramid.size - pyramid.multi_scale_size
    networks = [{**entry.members, "features": list(range(known))} for entry in file.sections("networks", 1, 8)]
    ensemble: dict[str, Any] = {"networks": networks, "trees": [], "tree_weight": 0}
    quantiser: dict[str, Any] = {"centres": [0] * pyramid.size, "scales": [1] * pyramid.size}
    if "grove" in file.members:
        forest = file.section("grove")
        mixtures = forest.array("axes", (None, pyramid.transform.channels))
        count = known + len(mixtures)
        quantiser = {
            "centres": np.insert(forest.array("centres", (count,)), [known] * added, 0).tolist(),
            "scales": np.insert(forest.array("spreads", (count,)), [known] * added, 1).tolist(),
            "mixtures": mixtures.tolist(),
        }
        ensemble["tree_weight"] = forest.number("weight")
        for entry in forest.sections("trees", 1, MAX_TREES):
            splits = Tree.read(entry, classes, count).splits
            splits[:, 0] += added * (splits[:, 0] >= known)
            ensemble["trees"].append({**entry.members, "splits": splits.ravel().tolist()})
    offsets = np.log(file.array("trust", (classes,), 1e-6, 1), dtype=np.float32) * _TRUST_POWER
    scoring = {**_SCORING, "shares": [1 / classes] * classes, "offsets": offsets.tolist()}
    kept = {key: file.members.get(key) for key in ("outline", "exemplars")}
    return replace(file, members={**kept, "quantiser": quantiser, "committee": ensemble, "scoring": scoring})
