"""Classes with their codes, names and colours, and how users' labels become classes."""

from __future__ import annotations

import colorsys
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Label

MAX_CLASSES = 250
LARGEST_CODE = 2**31 - 3
TRANSITION = " → "  # in the name of a class of change
REJECTED_NAME, REJECTED_COLOUR = "Rejected", "#1a1a1a"

_CUSTOMARY_COLOURS = {
    "water|lake|river|sea|ocean": "#3a7cc4",
    "forest|woods?|woodland|trees?": "#22703c",
    "urban|built|developed|village|town|city|settlement|buildings?": "#c9453d",
    "roads?": "#55555c",
    "crops?|cropland|agriculture|arable|fields?": "#e8c34a",
    "grass|grassland|herbaceous|pasture|meadow": "#9ccc65",
    "shrubs?|shrubland|scrub": "#8a9a3b",
    "bare|barren|soil|sand|sediment|cleared": "#d2b48c",
    "wetland|marsh|swamp": "#4fb3a9",
    "snow|ice|clouds?": "#e4edf2",
}
_OTHER_COLOURS = (
    *("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00", "#7b52ab"),
    *("#8c564b", "#b5cf6b", "#17becf", "#ff9da7", "#5b6770", "#c7c7c7", "#843c39", "#3f5f2a"),
)


@dataclass(frozen=True)
class MapClass:
    code: int
    name: str
    colour: str  # #rrggbb

    @property
    def is_named(self) -> bool:
        return self.name != str(self.code)


@dataclass(frozen=True)
class Legend:
    """Classes in order of code. A class's position here is its index in every array."""

    classes: tuple[MapClass, ...]

    def __len__(self) -> int:
        return len(self.classes)

    @property
    def codes(self) -> list[int]:
        return [entry.code for entry in self.classes]

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.classes]

    @property
    def colours(self) -> list[str]:
        return [entry.colour for entry in self.classes]

    def subset(self, indices: Iterable[int]) -> Legend:
        return Legend(tuple(self.classes[index] for index in indices))

    def find(self, other: MapClass) -> int | None:
        """The index of another legend's class: by name where both have one, otherwise by code."""
        keys = [label_key(name) for name in self.names]
        wanted = label_key(other.name)
        if wanted in keys:
            same = [index for index, key in enumerate(keys) if key == wanted]
            return next((index for index in same if self.codes[index] == other.code), same[0])
        if other.code in self.codes:
            index = self.codes.index(other.code)
            if wanted == other.code or keys[index] == other.code:
                return index
        return None


def make_legend(names: dict[int, str], colours: dict[int, str] | None = None) -> Legend:
    """A legend of these codes. A class with no colour gets the customary one for its name, or a distinct one."""
    chosen = dict(colours or {})
    for words, colour in _CUSTOMARY_COLOURS.items():
        for code in sorted(names):
            named = re.search(rf"(?<![a-z])({words})(?![a-z])", names[code].lower())
            if named and code not in chosen and colour not in chosen.values():
                chosen[code] = colour
    # Beside the customary greens and blues, begin with the hues that they leave free.
    spare = _OTHER_COLOURS if not chosen else [_OTHER_COLOURS[i] for i in (3, 7, 0, 8, 10, 11, 13, 14)]
    for index, code in enumerate(sorted(set(names) - set(chosen))):
        chosen[code] = spare[index] if index < len(spare) else _distinct_colour(index)
    return Legend(tuple(MapClass(code, names[code], chosen[code]) for code in sorted(names)))


def label_key(label: Label) -> int | str | None:
    """Normalise a label, so that 1, 1.0 and "1" agree, as do "Forest" and "forest ". Return None if it is empty."""
    if label is None or label != label:
        return None
    text = _tidy(label).casefold()
    if re.fullmatch(r"[+-]?\d{1,10}([.,]0*)?", text, re.ASCII):
        code = int(re.split("[.,]", text)[0])
        if abs(code) <= LARGEST_CODE:
            return code
    return text or None


def legend_of_labels(labels: Sequence[Label], layer_name: str, progress: Progress) -> tuple[Legend, list[int]]:
    """The classes among non-empty `labels`, and each label's index in them.

    Whole numbers keep their codes. Text is numbered from 1 in sorted order.
    """
    _check_encoding(labels, layer_name, progress)
    key_of = {label: label_key(label) for label in set(labels)}
    spellings: dict[int | str | None, Counter[str]] = {}
    for label, count in Counter(labels).items():
        key = key_of[label]
        spellings.setdefault(key, Counter())[str(key if isinstance(key, int) else label)] += count
    if len(spellings) > MAX_CLASSES:
        raise NoisewiseError(
            f"“{layer_name}” has {len(spellings):,} different labels; the limit is {MAX_CLASSES} classes. "
            "Check that the class field is the right one."
        )
    code_of: dict[int | str | None, int] = {key: key for key in spellings if isinstance(key, int)}
    if len(code_of) < len(spellings):
        if code_of:
            progress.warn(
                "mixed_labels",
                f"“{layer_name}” has both numbers and text as labels, so all were numbered afresh from 1.",
            )
        code_of = {key: code for code, key in enumerate(sorted(spellings, key=str), 1)}
    _warn_of_leading_zeros(key_of, layer_name, progress)
    names = {}
    for key, counts in spellings.items():
        names[code_of[key]] = name = _tidy(min(counts, key=lambda text: (-counts[text], text)))
        if len(counts) > 1:
            variants = ", ".join(f"“{text}”" for text in sorted(counts))
            progress.info(f"The labels {variants} of “{layer_name}” were taken as one class, “{name}”.")
    legend = make_legend(names)
    index_of = {code: index for index, code in enumerate(legend.codes)}
    return legend, [index_of[code_of[key_of[label]]] for label in labels]


def _warn_of_leading_zeros(key_of: dict[Label, int | str | None], layer_name: str, progress: Progress) -> None:
    """Warn if labels such as “010” and “10” were merged, since a nomenclature may mean two classes."""
    digits: dict[int, set[str]] = {}
    for label, key in key_of.items():
        if isinstance(key, int):
            digits.setdefault(key, set()).add(re.split("[.,]", _tidy(label).lstrip("+"))[0])
    if joined := [" and ".join(f"“{text}”" for text in sorted(own)) for own in digits.values() if len(own) > 1]:
        progress.warn(
            "labels_merged",
            f"These labels of “{layer_name}” are the same number, and were taken as one class: "
            f"{'; '.join(sorted(joined))}. If they are different classes, give them different numbers or names.",
        )


def with_names_and_colours(
    legend: Legend,
    classes: Sequence[int],
    names: Sequence[Label],
    colours: Sequence[Label],
    layer_name: str,
    progress: Progress,
) -> Legend:
    """Apply the features' names and colours, either of which may be empty. `classes` are their legend indices."""
    _check_encoding(names, layer_name, progress)
    chosen = dict(zip(legend.codes, legend.names, strict=True))
    if names and any(entry.is_named for entry in legend.classes):
        progress.warn(
            "unused_parameter", f"NAME_FIELD was not used, because the classes of “{layer_name}” are names already."
        )
        names = ()
    for index, counts in _counts_by_class(classes, names).items():
        code = legend.codes[index]
        chosen[code] = min(counts, key=lambda text: (-counts[text], text))
        if len({label_key(name) for name in counts}) > 1:
            variants = ", ".join(f"“{text}”" for text in sorted(counts)[:5])
            progress.warn(
                "several_class_names",
                f"Class {code} of “{layer_name}” has several names, {variants}. “{chosen[code]}” was used.",
            )
    # Several spectral classes often share a name, and would then be matched with one another.
    repeats = Counter(map(label_key, chosen.values()))
    chosen = {code: f"{name} ({code})" if repeats[label_key(name)] > 1 else name for code, name in chosen.items()}
    # A style by some other field does not give each class a colour of its own.
    painted = {legend.codes[index]: list(counts) for index, counts in _counts_by_class(classes, colours).items()}
    own = {code: found[0] for code, found in painted.items() if len(found) == 1}
    is_by_class = len(own) == len(painted) and len(set(own.values())) > len(own) / 2
    return make_legend(chosen, own if is_by_class else None)


def _counts_by_class(classes: Sequence[int], texts: Sequence[Label]) -> dict[int, Counter[str]]:
    counts: dict[int, Counter[str]] = {}
    for index, text in zip(classes, texts, strict=False):
        if label_key(text) is not None:
            counts.setdefault(index, Counter())[_tidy(text)] += 1
    return counts


def _check_encoding(labels: Sequence[Label], layer_name: str, progress: Progress) -> None:
    """Text read in the wrong code page loses letters, and labels that lose all of theirs would merge."""
    garbled = sorted({label for label in labels if isinstance(label, str) and "\ufffd" in label})
    if garbled:
        message = (
            f"The label “{garbled[0]}” of “{layer_name}” is unreadable. Set the layer's encoding in its properties."
        )
        if any(label.count("\ufffd") >= len(label) / 2 for label in garbled):
            raise NoisewiseError(message)
        progress.warn("unreadable_labels", message)


def _tidy(label: Label) -> str:
    text = unicodedata.normalize("NFC", str(label).encode("utf-8", "replace").decode())
    return " ".join(re.sub("[\x00-\x1f\u200b\ufeff]", " ", text).split())


def _distinct_colour(index: int) -> str:
    rgb = colorsys.hsv_to_rgb(index * 0.618 % 1, (0.45, 0.8)[index % 2], (0.95, 0.75, 0.55)[index % 3])
    return "#" + "".join(f"{round(255 * part):02x}" for part in rgb)
