"""What a composite is made of and how much of it is clear, for the log, the page and the JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import Thumbnail
from ...data.files.dates import describe_dates
from ...data.files.staging import Staging
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.report.data import write_json
from ...data.report.maps import map_picture
from ...data.report.page import MISSING, Page, counted, percent
from ...data.report.plots import coloured, stretched
from .combining import Combined
from .options import CompositeOptions, CompositePaths
from .periods import Span
from .scenes import Scene

_MAP_SIDE, _NOTABLE = 700, 0.02
_GRADES = (0, "#d7301f"), (1, "#fdae61"), (2, "#fee08b"), (3, "#a6d96a"), (5, "#1a9850"), (10, "#00552b")


class Coverage:
    """Counts the clear pixels tile by tile, and keeps thumbnails of their counts and of the bands that are `shown`."""

    def __init__(self, grid: Grid, periods: int, observations: int, shown: Sequence[int]) -> None:
        self.pixels = self.ever_clear = 0
        self.by_period, self.by_observation = np.zeros(periods, int), np.zeros(observations, int)
        self.shown = list(shown)
        self.counts, self.image = (Thumbnail(grid.window, _MAP_SIDE, n, np.dtype(np.float32)) for n in (1, len(shown)))

    def add(self, window: Window, part: Combined) -> None:
        totals = part.counts[0] if len(part.counts) == 1 else part.counts.sum(axis=0, dtype=np.uint16)
        self.pixels += np.count_nonzero(part.inside)
        self.ever_clear += np.count_nonzero(totals)
        self.by_period += [np.count_nonzero(counts) for counts in part.counts]
        self.by_observation += part.clear
        self.counts.add(window, *(self.counts.decimate.of(plane, window) for plane in (totals, part.inside)))

    def show(self, window: Window, values: np.ndarray) -> None:
        few = self.image.decimate.of(values, window)[self.shown]
        self.image.add(window, np.nan_to_num(few), np.isfinite(few).all(axis=0))

    @property
    def clear_share(self) -> float:
        return self.ever_clear / max(self.pixels, 1)


@dataclass(frozen=True)
class CompositeReport:
    scenes: Sequence[Scene]
    observations: Sequence[int]  # of each scene
    periods: Sequence[Span]
    names: Sequence[str]
    options: CompositeOptions
    grid: Grid
    coverage: Coverage

    def log(self, has_area: bool, progress: Progress) -> None:
        coverage, cause, checks = self.coverage, "under cloud or outside every scene. More scenes fill it", "CLOUDS"
        if self.scenes[0].stack.grd:
            cause, checks = (
                "outside every scene, or in layover or shadow. An opposite pass fills most of those",
                "the DEM",
            )
        if not coverage.ever_clear:
            raise NoisewiseError(
                f"No scene has a clear pixel here. Add other dates, or check AREA, EXTENT and {checks}."
            )
        progress.info(self._conclusion())
        if (blank := 1 - coverage.clear_share) >= 0.0005:
            # Without AREA, the corners of a rectangle around slanted scenes are blank too.
            progress.warn_if(
                blank > (_NOTABLE if has_area else 0.5),
                "never_clear",
                f"{blank:.1%} of the composite is nodata, {cause}.",
            )
        gaps = 1 - coverage.by_period / coverage.ever_clear
        if gaps.any():
            fate = "were interpolated in time" if self.options.fill_gaps else "are nodata"
            empty = [period.label for period, share in zip(self.periods, gaps, strict=True) if share == 1]
            progress.warn_if(
                bool(empty) or gaps.mean() > 0.5,
                "periods_unobserved",
                f"{gaps.mean():.1%} of the series' values have no clear observation in their period, and {fate}."
                + f" Periods with none at all: {', '.join(empty[:12])}{' and more' * (len(empty) > 12)}." * bool(empty)
                + " OUTPUT_COUNT is 0 there. Longer periods or more scenes leave fewer gaps.",
            )

    def write(self, paths: CompositePaths, staging: Staging, progress: Progress) -> None:
        shares = self.coverage.by_observation / self.coverage.pixels
        scenes = [
            {"name": scene.name, "date": scene.time and scene.time.date().isoformat(), "observation": number + 1}
            | {"clear_share": shares[number]}
            for scene, number in zip(self.scenes, self.observations, strict=True)
        ]
        periods = [
            {
                "label": period.label,
                "observations": len(period.observations),
                "clear_share": clear / self.coverage.pixels,
            }
            for period, clear in zip(self.periods, self.coverage.by_period, strict=True)
        ]
        if paths.json:
            made = {"method": self.options.method.name.lower(), "bands": self.names, "scenes": scenes}
            seen = {"periods": periods, "clear_share": self.coverage.clear_share}
            write_json(staging.path(paths.json), "composite", {**made, **seen}, progress)
        if not paths.report:
            return
        page = Page("Composite", f"The {self.options.method.name.lower()} of the clear observations", grid=self.grid)
        page.conclude(self._conclusion())
        mean = self.coverage.by_observation.sum() / self.coverage.pixels
        cards = ("Scenes", f"{len(scenes):,}"), ("Clear at least once", percent(self.coverage.clear_share))
        page.headline([*cards, ("Clear observations of a pixel, on average", f"{mean:.1f}")])
        self._add_maps(page)
        if len(periods) > 1:
            page.heading("Periods")
            rows = [[str(p["label"]), str(p["observations"]), percent(p["clear_share"])] for p in periods]
            page.table(["Period", "Observations", "Clear"], rows)
        page.heading("Scenes")
        page.table(
            ["Scene", "Date", "Observation", "Clear"],
            [[s["name"], s["date"] or MISSING, str(s["observation"]), percent(s["clear_share"])] for s in scenes],
            "The tiles of one pass are one observation. “Clear” is the share of the composite that it shows.",
        )
        page.write(staging.path(paths.report), progress)

    def _conclusion(self) -> str:
        dates = f" ({describe_dates(self.grid.dates)})" if self.grid.dates else ""
        series = f" in at least one of its {len(self.periods)} periods" * (len(self.periods) > 1)
        return (
            f"The composite of {counted(len(self.scenes), 'scene')}{dates} has a clear view of "
            f"{percent(self.coverage.clear_share)} of its area{series}."
        )

    def _add_maps(self, page: Page) -> None:
        thumbnail, starts = self.coverage.counts, [start for start, _ in _GRADES]
        grades = np.searchsorted(starts, thumbnail.values[0], "right") - 1
        pictures = [
            stretched(self.coverage.image.values, self.coverage.image.valid),
            coloured(grades, thumbnail.valid, {grade: colour for grade, (_, colour) in enumerate(_GRADES)}),
        ]
        labels = [f"{a}" if b == a + 1 else f"{a} to {b - 1}" for a, b in pairwise(starts)]
        key = list(zip([*labels, f"{starts[-1]} or more"], (colour for _, colour in _GRADES), strict=True))
        page.heading("Map")
        page.picture(
            lambda: map_picture(pictures, ["Composite", "Clear observations"], self.grid, thumbnail.decimate.step),
            f"The left side shows {', '.join(self.names[band] for band in self.coverage.shown)}. The right side counts "
            "the clear observations over all dates.",
            [key[grade] for grade in np.unique(grades[thumbnail.valid])],
        )
