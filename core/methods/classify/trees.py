"""Decision trees as stored and applied, on features of 256 levels. They need no scikit-learn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.files.modelfile import Section
from .forest_kernels import FULL_VOTE, count_votes

MAX_LEAVES = 256


@dataclass(frozen=True)
class Tree:
    splits: np.ndarray  # (splits, 4), parents first: a feature, a level, the subtree's first leaf and its right side's
    votes: np.ndarray  # (leaves, classes), from 0 to FULL_VOTE

    @classmethod
    def read(cls, file: Section, classes: int, features: int) -> Tree:
        votes = file.indices("votes", (None, classes), 0, FULL_VOTE)
        splits = file.indices("splits", (4 * len(votes) - 4,), 0, max(features, MAX_LEAVES)).reshape(-1, 4)
        if len(votes) > MAX_LEAVES or (splits >= (features, 256, len(votes), len(votes))).any():
            raise file.damaged("a tree refers to a feature or leaf that it does not have")
        return cls(splits, votes)

    def to_json(self) -> dict[str, Any]:
        return {"splits": self.splits.ravel(), "votes": self.votes}


class PackedTrees:
    """Trees in the kernel's layout. Small trees share a byte of leaf numbers, so one look-up finds all their votes."""

    def __init__(self, trees: Sequence[Tree]) -> None:
        self._count, classes = len(trees), trees[0].votes.shape[1]
        groups = _share_bytes(trees)
        groups += [[]] * (-len(groups) % 4)
        votes = np.zeros((len(groups), MAX_LEAVES, classes + -classes % 4), "<u2")
        splits = [np.empty((0, 5), np.int64)]
        for table, group in zip(votes, groups, strict=True):
            for tree, shift in group:
                mask = (1 << _bits(tree)) - 1
                leaves = np.minimum(np.arange(MAX_LEAVES) >> shift & mask, len(tree.votes) - 1)
                table[:, :classes] += tree.votes[leaves].astype(np.uint16)
                feature, level, first, right = tree.splits.T
                masks = np.full(len(first), mask << shift)
                splits.append(np.column_stack([feature, level, masks, first << shift, (right - first) << shift]))
        starts = np.cumsum([0, *(sum(len(tree.splits) for tree, _ in group) for group in groups)])
        packed = np.ascontiguousarray(votes.view("<u8").swapaxes(1, 2))
        self._tables = starts, np.concatenate(splits).astype(np.uint16), packed

    def count(self, levels: np.ndarray, weight: float, out: np.ndarray) -> None:
        """Fill (classes, pixels) `out` with weight · each class's share of the votes, for uint8 (features, pixels)."""
        count_votes(levels, *self._tables, weight / (FULL_VOTE * self._count), out)


def _bits(tree: Tree) -> int:
    return (len(tree.votes) - 1).bit_length()


def _share_bytes(trees: Sequence[Tree]) -> list[list[tuple[Tree, int]]]:
    """Group the trees whose leaf numbers fit one byte together. Each comes with its bit offset in that byte."""
    groups: list[list[tuple[Tree, int]]] = []
    used: list[int] = []
    for tree in sorted(trees, key=_bits, reverse=True):
        index = next((index for index, bits in enumerate(used) if bits + _bits(tree) <= 8), len(used))
        if index == len(used):
            groups.append([])
            used.append(0)
        groups[index].append((tree, used[index]))
        used[index] += _bits(tree)
    return groups
