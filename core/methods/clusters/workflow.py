"""Clustering an image, from its file to a class map, a model and areas to name."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.engine.sampling import sample_tiles
from ...data.files.staging import Staging
from ...data.labels.classmap import ClassCoding
from ...data.raster.missing import MissingBands
from ...data.raster.opening import open_image
from ...shared.supervised.imputation import with_fitted_imputer
from ...shared.supervised.map_statistics import MapStatistics
from ...shared.supervised.mapping import Classifier, write_class_map
from ...shared.supervised.model import record_bands, save_model
from .areas import as_table, typical_areas
from .options import ClusterOptions, ClusterPaths
from .report import write_reports
from .training import train_on_clusters

# Many small windows see more of a scene than a few large ones. The halo serves the classifier and the report's chips.
_SIDE, _HALO, _MOST_TILES, _MOST_VALUES = 16, 24, 196, 30_000_000


@dataclass(frozen=True)
class Clusters:
    coding: ClassCoding
    areas: VectorTable | None

    __repr__ = summary("areas", classes=lambda self: self.coding.legend.names)


def cluster_image(source: Source, paths: ClusterPaths, options: ClusterOptions, progress: Progress) -> Clusters:
    """Map the kinds of ground that look alike, with no training data. Clusters are numbered from 1, the darkest first.

    A Gaussian mixture is fitted to the bands after edge-preserving smoothing, so noise does not split the clusters. The
    Automatic classifier then learns them, and is the saved model. See help/clusters.md.
    """
    image = open_image(source, progress, missing=MissingBands(options.max_missing))
    with Staging(paths.files(), image.files) as staging:
        image = with_fitted_imputer(image, progress.part(0, 0.02))
        most = int(np.clip(_MOST_VALUES // (len(image.bands) * (_SIDE + 2 * _HALO) ** 2), 9, _MOST_TILES))
        tiles = sample_tiles(image, _SIDE, most, progress.part(0.02, 0.08), _HALO)
        model, samples = train_on_clusters(tiles, image.name, options, progress.part(0.08, 0.3))
        classifier, coding = Classifier(model, options.mapping), ClassCoding.for_legend(model.legend)
        statistics = MapStatistics(image, coding, with_areas=True) if paths.report or paths.json else None
        write_class_map(image, classifier, staging.path(paths.class_map), None, progress.part(0.3, 0.88), statistics)
        if paths.model:
            bands, imputer = (
                record_bands(image, progress.part(0.88, 0.9)),
                image.missing.imputer if image.missing else None,
            )
            save_model(
                staging.path(paths.model),
                replace(model, bands=bands, image_band_count=image.band_count, imputer=imputer),
            )
        areas = typical_areas(tiles, classifier, progress.part(0.9, 0.95)) if paths.areas or paths.report else []
        if statistics:
            write_reports(paths, staging, image, samples, statistics, areas, progress.part(0.95, 1))
    return Clusters(coding, as_table(areas, model.legend, image.grid) if paths.areas else None)
