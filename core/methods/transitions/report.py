"""The matrix of transitions, and whether the maps' errors could explain it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...data.engine.sampling import thumbnail
from ...data.files.staging import Staging
from ...data.labels.classmap import NODATA_INDEX
from ...data.labels.legend import TRANSITION, Legend
from ...data.raster.image import Image
from ...data.report.data import write_csv, write_json
from ...data.report.page import Cell, Page, percent
from ...shared.confusion import sections
from ...shared.confusion.sections import MappedAreas, format_area
from .options import ComparisonPaths

_MUCH_HIDDEN = 0.2


def disagreement_of_errors(first: float, second: float, classes: int) -> float:
    """The share at which two maps of unchanged ground differ, if their errors are independent and spread evenly."""
    return 1 - first * second - (1 - first) * (1 - second) / max(classes - 1, 1)


@dataclass(frozen=True)
class TransitionReport:
    names: tuple[str, str]
    image: Image  # the written map
    classes: Legend
    matrix: np.ndarray
    areas: MappedAreas
    accuracies: tuple[float | None, float | None]

    @property
    def changed_area(self) -> float:
        return float(self._changes.sum())

    @property
    def _changes(self) -> np.ndarray:
        return self.matrix * (1 - np.eye(len(self.matrix)))

    @property
    def _changed_share(self) -> float:
        return self.changed_area / max(self.matrix.sum(), 1e-300)

    @property
    def _share_of_errors(self) -> float | None:
        """A map of unknown accuracy counts as perfect."""
        first, second = self.accuracies
        return disagreement_of_errors(first or 1, second or 1, len(self.classes)) if first or second else None

    def log(self, counts: np.ndarray, progress: Progress) -> None:
        """`counts` has the pixels of each pair of class indices, with those of nodata."""
        progress.info(self._conclusion())
        compared = counts[:NODATA_INDEX, :NODATA_INDEX].sum()
        if hidden := counts.sum() - compared - counts[NODATA_INDEX, NODATA_INDEX]:
            share = hidden / (hidden + compared)
            amount = percent(share) if share >= 0.001 else "Under 0.1%"
            progress.warn_if(
                share > _MUCH_HIDDEN,
                "change_hidden",
                f"{amount} of the mapped ground has a class on only one date, so any change there is not counted.",
            )
        remedy = "Sample and assess this map before you quote an area."
        if (errors := self._share_of_errors) is not None and self.changed_area:
            known = " and ".join(f"{own:.0%}" if own else "unknown" for own in self.accuracies)
            measured = f"With accuracies of {known}, errors alone could make the maps differ at {errors:.0%}"
            if self._changed_share <= errors:
                progress.warn(
                    "change_within_errors",
                    f"{measured} of the ground, and they differ at {self._changed_share:.1%}. All of this change may "
                    f"be error. {remedy}",
                )
            else:
                progress.info(f"{measured} of the ground. {remedy}")
        if self.changed_area and not all(self.accuracies):
            progress.info("An error in either map shows as change. BEFORE_ACCURACY and AFTER_ACCURACY say how much.")

    def write(self, paths: ComparisonPaths, staging: Staging, progress: Progress) -> None:
        if paths.table:
            header = [f"Before (rows) and after (columns), in {self.areas.unit}", *self.classes.names]
            rows = ([name, *row] for name, row in zip(self.classes.names, self.matrix.round(6).tolist(), strict=True))
            write_csv(staging.path(paths.table), [header, *rows])
        if paths.json:
            maps = {"before": self.names[0], "after": self.names[1], "accuracies": self.accuracies}
            areas = {"classes": self.classes.names, "matrix": self.matrix, "area_unit": self.areas.unit}
            change = {"changed_area": self.changed_area, "share_of_errors": self._share_of_errors}
            figures = {**maps, **areas, **change, "areas": self.areas.to_json()}
            write_json(staging.path(paths.json), "comparemaps", figures, progress)
        if not paths.report:
            return
        page = Page("Transitions", "From “{}” to “{}”".format(*self.names), self.image)
        page.conclude(self._conclusion())
        cards = [
            ("Changed", self.areas.with_unit(self.changed_area)),
            ("Of the compared ground", percent(self._changed_share)),
        ]
        if (errors := self._share_of_errors) is not None:
            cards.append(("That errors alone could give", percent(errors)))
        page.headline(cards, "These areas include both maps' errors. For areas with intervals, assess this map.")
        self._add_matrix(page)
        sections.add_map(page, self.image.grid, thumbnail(self.image, progress, sections.MAP_SIDE), self.areas)
        page.write(staging.path(paths.report), progress)

    def _conclusion(self) -> str:
        if not self.changed_area:
            return f"The maps agree everywhere in {self.areas.with_unit(self.matrix.sum())}."
        largest = np.unravel_index(self._changes.argmax(), self.matrix.shape)
        name = TRANSITION.join(self.classes.names[index] for index in largest)
        changed = self.areas.with_unit(self.changed_area)
        return (
            f"As mapped, {changed} changed class ({percent(self._changed_share)}). The largest "
            f"transition is {name}, {self.areas.with_unit(self.matrix[largest])}."
        )

    def _add_matrix(self, page: Page) -> None:
        (names, columns), most = sections.column_cells(self.classes), self._changes.max() or 1
        rows: list[list[str | Cell]] = [
            [
                name,
                *(Cell(format_area(a), shade=-c / most) for a, c in zip(own, changes, strict=True)),
                format_area(own.sum()),
            ]
            for name, own, changes in zip(names, self.matrix, self._changes, strict=True)
        ]
        net = self.matrix.sum(axis=0) - self.matrix.sum(axis=1)
        rows.append(["Total after", *map(format_area, self.matrix.sum(axis=0)), format_area(self.matrix.sum())])
        rows.append(["Net change", *("+" * bool(a > 0) + "−" * bool(a < 0) + format_area(abs(a)) for a in net), ""])
        page.heading("Matrix of areas")
        caption = f"In {self.areas.unit}. Each row is a class before, and each column is a class after."
        page.table(["Before", *columns, "Total before"], rows, caption, over="After")
