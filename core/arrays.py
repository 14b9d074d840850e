"""The methods on arrays, in the manner of scikit-image. They run the same code as the toolbox.

An image is (bands, rows, columns) or (rows, columns), in which NaN or a masked value is nodata. In an array of labels,
0 is unlabelled. Where the image has nodata, a result holds NaN, 0 or False. An xarray `DataArray` comes back as one.

Options are keywords, with the defaults of the dialogs. They are the fields of the `api` class that each function names,
and a choice may be given by its name, as in `method="lee"`. Warnings are raised as `api.NoisewiseWarning`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from . import api
from .base.calling import with_keywords
from .data.raster.from_arrays import Scratch, scratch_for

__all__ = [
    "classify",
    "despeckle",
    "detect_anomalies",
    "detect_edges",
    "detect_ships",
    "detect_targets",
    "detect_thermal",
    "filter_classes",
    "segment_regions",
    "segment_texture",
]

Array = Any  # a NumPy array, masked or not, or an xarray DataArray


@dataclass(frozen=True)
class _ClassifyOptions:
    options: api.TrainingOptions = api.RECOMMENDED_TRAINING
    mapping: api.MappingOptions = field(default_factory=api.MappingOptions)


def classify(image: Array, labels: Array, *, return_confidence: bool = False, **options: Any) -> Array:
    """Give every pixel one of the classes of the training `labels`, (rows, columns) whole numbers.

    The default method, Automatic, trains several learners on features at several scales, and weights them by spatial
    cross-validation. A greater `context` smooths more. Options: `TrainingOptions` and `MappingOptions`.

    Returns the classes (rows, columns), with 0 where a pixel is nodata or rejected. With `return_confidence`, it also
    returns each pixel's confidence from 0 to 1.

    >>> labels = np.zeros(image.shape[1:], int)
    >>> labels[10:20, 10:20], labels[50:60, 70:80] = 1, 2
    >>> classes = classify(image, labels)
    """
    chosen = vars(with_keywords(_ClassifyOptions(), options, "classify"))
    with scratch_for(image) as scratch:
        products = _products(scratch, return_confidence)
        result = api.classify(scratch.source("image", image), scratch.labels("labels", labels), products, **chosen)
        return _class_map(scratch, result.coding.rejected, return_confidence)


def segment_texture(image: Array, labels: Array, *, return_confidence: bool = False, **options: Any) -> Array:
    """As `classify`, for classes that differ in texture and not in brightness.

    Each class is a Gaussian mixture of patches of `window` × `window` pixels. Options: `TextureOptions`.

    >>> classes = segment_texture(image, labels, window=7)
    """
    chosen = with_keywords(api.TextureOptions(), options, "segment_texture")
    with scratch_for(image) as scratch:
        products = _products(scratch, return_confidence)
        result = api.segment_texture(scratch.source("image", image), scratch.labels("labels", labels), products, chosen)
        return _class_map(scratch, result.coding.rejected, return_confidence)


def filter_classes(classes: Array, **options: Any) -> Array:
    """Remove isolated pixels from a class map, (rows, columns) whole numbers in which 0 is nodata.

    `windows` has the side of each pass in pixels; wider ones remove larger specks. Options: `FilterOptions`.

    >>> clean = filter_classes(classes, method="majority", windows=[5])
    """
    chosen = with_keywords(api.FilterOptions(), options, "filter_classes")
    with scratch_for(classes) as scratch:
        api.filter_classes(scratch.labels("classes", classes), scratch.path("output"), chosen)
        return scratch.labelled(scratch.read("output"))


def despeckle(image: Array, **options: Any) -> Array:
    """Remove the speckle from radar amplitude, intensity or decibels, and keep its edges, lines and points.

    Returns float32 in the image's shape and unit. The scale and the number of looks are estimated unless `scale` and
    `looks` are given; fewer looks smooth more. Options: `DespeckleOptions`.

    >>> smooth = despeckle(intensity)
    >>> lee = despeckle(intensity, method="lee", window=7)
    """
    chosen = with_keywords(api.RECOMMENDED_DESPECKLING, options, "despeckle")
    with scratch_for(image) as scratch:
        api.despeckle(scratch.source("image", image), scratch.path("output"), chosen)
        values = scratch.read("output")
        return scratch.labelled(values[None] if values.ndim < np.ndim(image) else values)


def detect_edges(image: Array, *, return_score: bool = False, **options: Any) -> Array:
    """Mark the edges in one band of radar, so that plain speckle is marked at `false_alarm_rate`.

    Returns a boolean (rows, columns), and with `return_score` the detector's score too. Options: `EdgeOptions`.

    >>> edges = detect_edges(intensity, thin=True)
    """
    chosen = with_keywords(api.EdgeOptions(), options, "detect_edges")
    with scratch_for(image) as scratch:
        paths = _detection_paths(scratch, return_score)
        api.detect_edges(scratch.source("image", image), paths.mask, paths.score, chosen)
        return _mask(scratch, return_score)


def segment_regions(image: Array, **options: Any) -> Array:
    """Divide a radar image into regions of even backscatter, such as fields.

    Returns each pixel's region (rows, columns), numbered from 1. A greater `merging` gives fewer regions.
    Options: `RegionOptions`.

    >>> fields = segment_regions(intensity, min_pixels=100)
    """
    chosen = with_keywords(api.RegionOptions(), options, "segment_regions")
    with scratch_for(image) as scratch:
        api.segment_regions(scratch.source("image", image), scratch.path("output"), chosen)
        return scratch.labelled(scratch.read("output"))


def detect_targets(image: Array, *, return_score: bool = False, **options: Any) -> Array:
    """Mark small bright targets in one band with a constant false-alarm rate (CFAR) test.

    Each pixel is compared with the ring between the squares `guard` and `window`, whose sides are in pixels. Returns a
    boolean (rows, columns), and with `return_score` the score too. Options: `TargetOptions`.

    >>> targets = detect_targets(intensity, false_alarm=1e-6, guard=21, window=41)
    """
    chosen = with_keywords(api.TargetOptions(), options, "detect_targets")
    with scratch_for(image) as scratch:
        api.detect_targets(scratch.source("image", image), _detection_paths(scratch, return_score), chosen)
        return _mask(scratch, return_score)


def detect_anomalies(image: Array, *, return_score: bool = False, **options: Any) -> Array:
    """Mark small objects whose spectra are unlike their background.

    Returns a boolean (rows, columns), and with `return_score` the score too. Options: `AnomalyOptions`.

    >>> anomalies, score = detect_anomalies(cube, return_score=True)
    """
    chosen = with_keywords(api.RECOMMENDED_ANOMALIES, options, "detect_anomalies")
    with scratch_for(image) as scratch:
        api.detect_anomalies(scratch.source("image", image), None, _detection_paths(scratch, return_score), chosen)
        return _mask(scratch, return_score)


def detect_ships(image: Array, *, pixel_size: float | None = None, **options: Any) -> np.ndarray:
    """Find the ships in a radar image, whose bands are its polarisations.

    Returns a record for each ship, the surest first, with `row`, `column`, `confidence`, `length`, `width` and
    `bearing` among its fields. Sizes are in metres if `pixel_size` is given in metres, and otherwise in pixels. A
    pixel's centre is at its index plus 0.5. Options: `ShipOptions`.

    >>> ships = detect_ships(intensity, pixel_size=10)
    >>> large = ships[ships["length"] > 100]
    """
    chosen = with_keywords(api.ShipOptions(), options, "detect_ships")
    with scratch_for(image) as scratch:
        return _records(api.detect_ships(scratch.source("image", image, pixel_size), options=chosen).ships)


def detect_thermal(image: Array, **options: Any) -> np.ndarray:
    """Find the small warm objects in a thermal frame, or in (frames, rows, columns).

    Returns a record for each object, the surest first, with `row`, `column`, `confidence`, `contrast`, `size` and
    `band`, which counts from 1. A pixel's centre is at its index plus 0.5. Options: `ThermalOptions`.

    >>> objects = detect_thermal(frame, polarity="both")
    """
    chosen = with_keywords(api.ThermalOptions(), options, "detect_thermal")
    with scratch_for(image) as scratch:
        return _records(api.detect_thermal(scratch.source("image", image), options=chosen).objects)


def _products(scratch: Scratch, has_confidence: bool) -> api.Products:
    return api.Products(scratch.path("output"), scratch.path("confidence") if has_confidence else None)


def _class_map(scratch: Scratch, rejected: int | None, has_confidence: bool) -> Array:
    classes = scratch.labelled(scratch.read("output", rejected))
    return (classes, scratch.labelled(scratch.read("confidence"))) if has_confidence else classes


def _detection_paths(scratch: Scratch, has_score: bool) -> api.DetectionPaths:
    return api.DetectionPaths(scratch.path("output"), scratch.path("score") if has_score else None)


def _mask(scratch: Scratch, has_score: bool) -> Array:
    mask = scratch.labelled(scratch.read("output") == 1)
    return (mask, scratch.labelled(scratch.read("score"))) if has_score else mask


def _records(table: api.VectorTable) -> np.ndarray:
    """Without the coordinates on the map, which an array does not have."""
    return repack_fields(np.asarray(table.rows)[[name for name, _ in table.fields if name not in ("x", "y")]])
