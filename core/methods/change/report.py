"""What changed and what was hidden, for the log, the page and the JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.sampling import Decimate, Thumbnail, thumbnail
from ...data.files.dates import describe_dates
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.labels.census import take_census
from ...data.labels.classmap import open_class_map
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.maps import map_picture
from ...data.report.page import Page, percent
from ...data.report.plots import stretched
from ...data.tiles.tile import Tile
from ...shared.confusion import sections
from ...shared.confusion.sections import MAP_SIDE, MappedAreas
from ...shared.patches.patches import row_sizes
from ...shared.speckle.scale import to_intensity
from ...shared.spectral.roles import colour_bands
from .detector import FALL, RISE, Detector, score_of_a_decibel
from .options import ChangePaths
from .pair import Pair

_MUCH_CHANGE, _MUCH_HIDDEN = 0.4, 0.2
_MOST_DEVIATION = 3.0  # decibels; smoothed speckle has far less


class Coverage:
    """Adds up, tile by tile, the area that only one date shows. It also keeps a thumbnail of each date."""

    def __init__(self, pair: Pair, with_pictures: bool) -> None:
        self._part, self._sizes = pair.before.grid.mapped, row_sizes(pair.before.grid)
        self._hidden = np.zeros(self._part.height, np.int64)
        self.shown = colour_bands(pair.before) if with_pictures else []
        self.pictures = [Thumbnail(self._part, MAP_SIDE, len(self.shown), np.dtype(np.float32)) for _ in pair.images]
        self.summariser = partial(_summarise, self.pictures[0].decimate, self.shown)

    @property
    def hidden_area(self) -> float:
        return float(self._hidden @ self._sizes)

    def write(self, window: Window, summary: Sequence[np.ndarray]) -> None:
        self._hidden[window.row - self._part.row : window.bottom - self._part.row] += summary[0]
        self.pictures[0].add(window, *summary[1:3])
        self.pictures[1].add(window, *summary[3:])


def _summarise(decimate: Decimate, shown: list[int], *dates: Tile) -> tuple[np.ndarray, ...]:
    parts = [np.count_nonzero(dates[0].core(dates[0].valid) != dates[1].core(dates[1].valid), axis=1)]
    for tile in dates:
        values, valid = (decimate.of(tile.core(each), tile.window) for each in (tile.values, tile.valid))
        parts += [values[shown], valid.copy()]
    return tuple(parts)


@dataclass(frozen=True)
class ChangeReport:
    image: Image  # the written map
    areas: MappedAreas
    pair: Pair
    detector: Detector
    shift: tuple[float, float] | None
    coverage: Coverage

    @classmethod
    def of(
        cls,
        path: str,
        pair: Pair,
        detector: Detector,
        shift: tuple[float, float] | None,
        coverage: Coverage,
        progress: Progress,
    ) -> ChangeReport:
        written = open_class_map(Source(path), progress.quiet())
        areas = MappedAreas.of(None, written.legend([]), take_census(written, progress, with_areas=True))
        return cls(written.image, areas, pair, detector, shift, coverage)

    @property
    def changed_area(self) -> float:
        return float(self.areas.amounts[[FALL, RISE]].sum())

    @property
    def _changed_share(self) -> float:
        return self.changed_area / max(self.areas.amounts.sum(), 1e-300)

    @property
    def _threshold(self) -> str:
        if self.detector.features.scales:
            return f"about {self.detector.threshold / score_of_a_decibel(self.detector):.1f} dB"
        return f"{self.detector.threshold:.1f} standard deviations of unchanged ground"

    def log(self, progress: Progress) -> None:
        progress.info(f"The threshold is {self._threshold}.")
        progress.info(self._conclusion())
        if self._changed_share > _MUCH_CHANGE:
            progress.warn(
                "mostly_changed",
                f"{self._changed_share:.0%} of the ground is marked. Unchanged ground is recognised as the majority, "
                "so the two may have been confused. Use images of a wider area, or of the same season.",
            )
        elif self.detector.features.scales and (deviation := 1 / score_of_a_decibel(self.detector)) > _MOST_DEVIATION:
            progress.warn(
                "mostly_changed",
                f"The ground taken as unchanged differs by {deviation:.1f} dB between the dates, so much of it "
                "may have changed unmarked. Use images of a wider area, from one orbit.",
            )
        if hidden := self.coverage.hidden_area:
            progress.warn_if(
                hidden > _MUCH_HIDDEN * (hidden + self.areas.amounts.sum()),
                "change_hidden",
                f"Only one date shows {self.areas.with_unit(hidden)}, so any change there is not counted. The other "
                "has cloud or nodata there, or does not reach so far. “Combine scenes” can add nearby dates or scenes.",
            )

    def write(self, paths: ChangePaths, staging: Staging, progress: Progress) -> None:
        before, after = self.pair.images
        if paths.json:
            dates = {"before": before.name, "after": after.name, "is_radar": bool(self.detector.features.scales)}
            method = {"shift": self.shift, "threshold": self.detector.threshold}
            areas = {"changed_area": self.changed_area, "hidden_area": self.coverage.hidden_area}
            units = {"area_unit": self.areas.unit, "direction_of": self.detector.direction.quantity}
            figures = {**dates, **method, **areas, **units, "areas": self.areas.to_json()}
            write_json(staging.path(paths.json), "detectchange", figures, progress)
        if not paths.report:
            return
        page = Page("Change", f"From “{before.name}” to “{after.name}”", self.image)
        page.conclude(self._conclusion())
        cards = [
            ("Changed", self.areas.with_unit(self.changed_area)),
            ("Of the compared ground", percent(self._changed_share)),
        ]
        page.headline(
            [*cards, ("Shown on only one date", self.areas.with_unit(self.coverage.hidden_area))],
            "These areas include the map's errors. For areas with intervals, sample and assess the map.",
        )
        self._add_dates(page)
        sections.add_map(page, self.image.grid, thumbnail(self.image, progress, MAP_SIDE), self.areas)
        page.write(staging.path(paths.report), progress)

    def _conclusion(self) -> str:
        if not self.changed_area:
            return f"No change was found in {self.areas.with_unit(self.areas.amounts.sum())}."
        fall, rise = (self.areas.with_unit(self.areas.amounts[code]) for code in (FALL, RISE))
        return (
            f"As mapped, {self.areas.with_unit(self.changed_area)} changed ({percent(self._changed_share)}): "
            f"{self.detector.direction.quantity} fell on {fall} and rose on {rise}."
        )

    def _add_dates(self, page: Page) -> None:
        pictures, titles, scales = [], [], self.detector.features.scales
        for date, (small, image) in enumerate(zip(self.coverage.pictures, self.pair.images, strict=True)):
            values = small.values
            if scales:
                own = (scales[date][band] for band in self.coverage.shown)
                values = np.array([to_intensity(v, small.valid, s) ** 0.25 for v, s in zip(values, own, strict=True)])
            pictures.append(stretched(values, small.valid))
            dates = f" ({describe_dates(image.grid.dates)})" * (0 < len(image.grid.dates) < 3)
            titles.append(("Before", "After")[date] + dates)
        names = ", ".join(self.pair.before.bands[band].title for band in self.coverage.shown)
        page.heading("The two dates")
        page.picture(
            lambda: map_picture(pictures, titles, self.image.grid, self.coverage.pictures[0].decimate.step),
            f"They show {names}, and each has its own stretch.",
        )
