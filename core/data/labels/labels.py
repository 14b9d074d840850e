"""Training or reference labels, from features or a raster, as one kind of layer on an image's grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ..geo.geometry import parse, simple_parts
from ..geo.grid import Grid
from ..geo.shapes import Shapes, place_features
from ..geo.window import Window
from ..raster.image import Image
from ..tiles.tile import Drawn, Reader, Storage, Tile, inside_image
from .census import Census, take_census
from .classmap import NODATA_INDEX, index_classes, open_class_map
from .legend import Legend, label_key, legend_of_labels, with_names_and_colours

# The bands of a label tile. A pixel is valid where it has exactly one class.
CLASS, GROUP, CONTESTED = 0, 1, 2
_BLOCKS_ACROSS, _SMALLEST_BLOCK = 12, 12
_MOST_COMPARED = 200  # shapes, in pairs
_FEWEST_NUMBERED_IDS, _FEWEST_NAMED_IDS = 6, 12


@dataclass(frozen=True)
class FeatureLabels(Drawn):
    """Labels from features. A pixel's group, for cross-validation, is the feature that covers it."""

    name: str
    grid: Grid
    legend: Legend
    shapes: Shapes
    classes: np.ndarray
    positions: np.ndarray  # of each shape among all the layer's features
    ids: np.ndarray  # by which messages name each shape
    storage: Storage = Storage(tile_bytes=24)  # noqa: RUF009 (frozen)
    group_name = "features"

    def narrow(self, windows: Sequence[Window]) -> list[Window]:
        """The parts of `windows` that can hold labels."""
        return _narrowed(
            windows, np.floor(self.shapes.bounds[:, [1, 0, 3, 2]]).astype(np.int64) + np.array([0, 0, 1, 1])
        )

    def draw(self, window: Window, halo: int) -> Tile:
        padded = window.grown(halo)
        touching = self.shapes.touching(padded)
        by_class = touching[np.argsort(self.classes[touching], kind="stable")]
        # Burnt in both orders, a pixel shows the highest and the lowest class that claim it.
        last = self.shapes.burn(padded, by_class)
        first = self.shapes.burn(padded, by_class[::-1]) if self._may_contest(touching) else last
        covered = np.flatnonzero((last >= 0) & inside_image(padded, self.grid))
        groups = last.flat[covered]
        is_contested = self.classes[groups] != self.classes[first.flat[covered]]
        at, groups = covered[~is_contested], groups[~is_contested]
        values, valid = np.zeros((3, last.size), np.int32), np.zeros(last.size, bool)
        values[CLASS, at], values[GROUP, at], valid[at] = self.classes[groups], groups, True
        values[CONTESTED, covered[is_contested]] = 1
        return Tile(window, halo, values.reshape(3, *padded.shape), valid.reshape(padded.shape))

    def _may_contest(self, chosen: np.ndarray) -> bool:
        """Whether two of these shapes, of different classes, may reach into the same pixel."""
        if len(chosen) > _MOST_COMPARED:
            return True
        bounds, classes = self.shapes.bounds[chosen], self.classes[chosen]
        reaches = (bounds[:, None, :2] <= bounds[:, 2:] + 2).all(axis=2)
        return bool((reaches & reaches.T & (classes[:, None] != classes)).any())


@dataclass(frozen=True)
class RasterLabels:
    """Labels from a raster. A pixel's group, for cross-validation, is the square block that it lies in."""

    image: Image
    legend: Legend
    census: Census
    group_name = "spatial blocks"

    @property
    def name(self) -> str:
        return self.image.name

    @property
    def grid(self) -> Grid:
        return self.image.grid

    @property
    def storage(self) -> Storage:
        return self.image.storage

    def open(self) -> _RasterLabelReader:
        return _RasterLabelReader(self, self.image.open())

    def narrow(self, windows: Sequence[Window]) -> list[Window]:
        return _narrowed(windows, self.census.bounds)

    def convert(self, tile: Tile) -> Tile:
        codes, indices = index_classes(tile, self.name)
        table = np.full(NODATA_INDEX + 1, -1, np.int32)
        known = {code: index for index, code in enumerate(self.legend.codes)}
        table[: len(codes)] = [known.get(code, -1) for code in codes.tolist()]
        classes, padded = table[indices], tile.padded_window
        side = max(int(np.sqrt(self.grid.height * self.grid.width)) // _BLOCKS_ACROSS, _SMALLEST_BLOCK)
        rows, columns = np.ogrid[padded.row : padded.bottom, padded.column : padded.right]
        valid = classes >= 0
        values = np.zeros((3, *padded.shape), np.int32)
        values[CLASS] = classes * valid
        values[GROUP] = (rows // side * (self.grid.width // side + 1) + columns // side) * valid
        return Tile(tile.window, tile.halo, values, valid)


@dataclass(frozen=True)
class _RasterLabelReader:
    labels: RasterLabels
    reader: Reader

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        finish = self.reader.fetch(window, halo)
        return lambda: self.labels.convert(finish())

    def close(self) -> None:
        self.reader.close()


Labels = FeatureLabels | RasterLabels


def open_labels(source: Features | Source, image: Image, progress: Progress) -> Labels:
    """Put labelled features or a label raster on the grid of `image`. Refuses labels that miss it."""
    if isinstance(source, Features):
        return _open_features(source, image, progress)
    class_map = open_class_map(source, progress, are_labels=True).aligned_to(image, progress)
    census = take_census(class_map, progress)
    pixels = census.pixels
    if not set(pixels) - {class_map.rejected}:
        raise NoisewiseError(f"“{source.title}” has no labelled pixel on “{image.name}”. Check its extent and nodata.")
    if class_map.image.bands[0].nodata is None and pixels.get(0, 0) > sum(pixels.values()) / 2:
        progress.warn(
            "zero_is_a_class",
            f"Most of “{source.title}” is 0, which counts as a class. If 0 means unlabelled, set it as that "
            "raster's nodata value.",
        )
    return RasterLabels(class_map.image, class_map.legend(list(pixels)), census)


def _narrowed(windows: Sequence[Window], bounds: np.ndarray) -> list[Window]:
    """Shrink each window to its overlap with some (n, 4) rectangles: top, left, bottom and right."""
    parts = []
    for window in windows:
        low = np.maximum(bounds[:, :2], (window.row, window.column))
        high = np.minimum(bounds[:, 2:], (window.bottom, window.right))
        if (meets := (low < high).all(axis=1)).any():
            (top, left), (bottom, right) = low[meets].min(axis=0).tolist(), high[meets].max(axis=0).tolist()
            parts.append(Window(top, left, bottom - top, right - left))
    return parts


def warn_of_contested(count: int, labels: Labels, progress: Progress) -> None:
    if count:
        progress.warn(
            "overlapping_classes",
            f"{count:,} pixels lie in features of two classes in “{labels.name}” and were left out.",
        )


def _warn_of_ids(features: Features, legend: Legend, count: int, progress: Progress) -> None:
    """Warn if the labels look like feature ids, unless there are few or the features were dissolved by class."""
    is_numbered = not any(entry.is_named for entry in legend.classes)
    # An id may repeat, where a feature was copied or split.
    if len(legend) < count - count // 8 or count < (_FEWEST_NUMBERED_IDS if is_numbered else _FEWEST_NAMED_IDS):
        return
    if sum(len(list(simple_parts(parse(wkb)))) for wkb in features.geometries) < 1.5 * len(features.geometries):
        progress.warn(
            "labels_look_like_ids",
            f"The {count} features of “{features.name}” have {len(legend)} different labels, so the class field looks "
            "like a feature id. If it is, choose the field that holds the classes.",
        )


def require_features(features: Features) -> None:
    if not features.geometries:
        raise NoisewiseError(f"“{features.name}” has no features. Check the layer, its filter and its selection.")


def place_on_image(features: Features, image: Image, progress: Progress, as_drawn: bool = False) -> Shapes:
    """Place features on the image's grid, and refuse if none lies on it."""
    shapes = place_features(features, image.grid, progress, as_drawn=as_drawn)
    if not shapes.geometries:
        raise NoisewiseError(f"No feature of “{features.name}” lies on “{image.name}”. Check the CRS of both layers.")
    return shapes


def legend_of_features(features: Features, progress: Progress, needs_labels: bool = True) -> tuple[Legend, np.ndarray]:
    """The classes among the features' labels, and each feature's index in them, or −1 if it has no label."""
    labelled = [index for index, label in enumerate(features.labels) if label_key(label) is not None]
    if needs_labels and not labelled:
        raise NoisewiseError(f"No feature of “{features.name}” has a class label. Check the class field.")
    legend, classes = legend_of_labels([features.labels[index] for index in labelled], features.name, progress)
    _warn_of_ids(features, legend, len(labelled), progress)
    names, colours = (
        [given[index] for index in labelled] if given else [] for given in (features.names, features.colours)
    )
    indices = np.full(len(features.geometries), -1, np.int32)
    indices[labelled] = classes
    return with_names_and_colours(legend, classes, names, colours, features.name, progress), indices


def _open_features(features: Features, image: Image, progress: Progress) -> FeatureLabels:
    require_features(features)
    legend, classes = legend_of_features(features, progress)
    labelled = np.flatnonzero(classes >= 0)
    if unlabelled := len(features.geometries) - len(labelled):
        progress.warn(
            "unlabelled_features", f"{unlabelled:,} features of “{features.name}” have no class label and were skipped."
        )
    usable = replace(features, geometries=tuple(features.geometries[index] for index in labelled))
    shapes = place_on_image(usable, image, progress)
    positions = labelled[shapes.positions]
    ids = np.array(features.ids)[positions] if features.ids else positions + 1
    return FeatureLabels(features.name, image.grid, legend, shapes, classes[positions], positions, ids)
