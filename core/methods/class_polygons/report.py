"""What the minimum mapping unit did to each class, as a page and as JSON."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...data.engine.sampling import Thumbnail
from ...data.files.staging import Staging
from ...data.labels.legend import Legend
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.maps import map_picture
from ...data.report.page import MISSING, Page, counted, percent
from ...data.report.plots import coloured
from ...shared.confusion import sections
from ...shared.patches.patches import Patches
from .options import PolygonPaths


@dataclass(frozen=True)
class Generalisation:
    """The arrays are in the order of `legend`."""

    patches: Patches
    legend: Legend
    min_area: float
    unit: str
    counts: np.ndarray  # of polygons
    before: np.ndarray  # areas
    after: np.ndarray

    @classmethod
    def of(cls, patches: Patches, legend: Legend, min_area: float, unit: str) -> Generalisation:
        index = np.array([legend.codes.index(code) for code in patches.codes[1:].tolist()])
        of_patch, size = index[patches.classes[1:] - 1], len(legend)
        before, after = np.bincount(index, patches.areas_before[1:], size), np.bincount(of_patch, patches.areas, size)
        return cls(patches, legend, min_area, unit, np.bincount(of_patch, minlength=size), before, after)

    def write(self, paths: PolygonPaths, staging: Staging, image: Image, progress: Progress) -> None:
        rows = list(zip(self.legend.classes, self.counts, self.before, self.after, strict=True))
        if paths.json:
            classes = [
                {"code": c.code, "name": c.name, "polygons": n, "area_before": a, "area": b} for c, n, a, b in rows
            ]
            figures = {
                "map": image.name,
                "min_area": self.min_area,
                "area_unit": "hectares" if self.unit == "ha" else "pixels",
            }
            figures |= {"count": len(self.patches), "classes": classes}
            write_json(staging.path(paths.json), "classpolygons", figures, progress)
        if not paths.report:
            return
        page, area = Page("Class polygons", f"“{image.name}”", image), sections.format_area
        areas = sections.MappedAreas(self.legend.classes, self.after, self.after if self.unit == "ha" else None)
        least = f"{area(self.min_area)} {self.unit}"
        page.conclude(f"{sections.describe_areas(areas)} The map has {counted(len(self.patches), 'polygon')}.")
        page.headline(
            [
                ("Polygons", f"{len(self.patches):,}"),
                ("Minimum mapping unit", least),
                ("Mapped", f"{area(self.after.sum())} {self.unit}"),
            ],
            "These areas include the map's errors. For areas with intervals, sample and assess the matching raster.",
        )
        self._add_map(page, progress)
        page.table(
            ["Class", "Code", "Polygons", f"Area, {self.unit}", "Share", "Change by the minimum unit"],
            [
                [
                    sections.class_cell(c),
                    str(c.code),
                    f"{n:,}",
                    area(b),
                    percent(b / self.after.sum()),
                    f"{b / a - 1:+.1%}" if a else MISSING,
                ]
                for c, n, a, b in rows
            ],
            f"A patch under {least} took the class with which it had the longest border.",
        )
        page.write(staging.path(paths.report), progress)

    def _add_map(self, page: Page, progress: Progress) -> None:
        patches, grid = self.patches, self.patches.grid
        thumbnail = Thumbnail(grid.mapped, sections.MAP_SIDE, 1, np.dtype(np.uint8))
        for strip, ranks in patches.strips(np.arange(len(patches.codes), dtype=np.uint8), progress):
            thumbnail.add(strip, few := thumbnail.decimate.of(ranks, strip), few > 0)
        colours = dict(zip(self.legend.codes, self.legend.colours, strict=True))
        picture = coloured(patches.codes[thumbnail.values[0]], thumbnail.valid, colours)
        page.heading("Map")
        page.picture(
            lambda: map_picture([picture], [""], grid.cropped(grid.mapped), thumbnail.decimate.step),
            "The map after small patches were merged." + " Blank parts have no data." * (not thumbnail.valid.all()),
            zip(self.legend.names, self.legend.colours, strict=True),
        )
