from __future__ import annotations

import re

from ...core.methods.label_filters.options import FilterOptions, LabelFilter
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class FilterClasses(Algorithm):
    help_page = "classify"
    title = tr("Filter class map")
    summary = tr(
        "Removes isolated wrong pixels from any class map. Use it on a speckled map from a per-pixel "
        "classifier.\n"
        "The filters see only labels, so they also erase features one or two pixels wide. If you have the "
        "image, the context of “Classify image” keeps those."
    )
    keywords = tr("majority, mode, median, smooth, clean, salt and pepper, post-classification, regularisation")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.class_map(),
            p.choice(
                "METHOD",
                tr("Filter"),
                tr("The median depends on the order of the classes; the two majorities do not."),
                [tr("Extended median"), tr("Majority"), tr("Weighted majority (5 × 5)")],
            ),
            p.text(
                "WINDOWS", tr("Window side of each pass, in pixels"), tr("Odd sides in pixels, such as 3,5,3."), "5,5,5"
            ),
            *p.advanced(
                p.text(
                    "CLASS_ORDER",
                    tr("Order of classes for the median"),
                    tr("All class names or codes, with similar classes next to each other. By default, by code."),
                )
            ),
            parameter_sets.extent(),
            p.raster_output("OUTPUT", tr("Filtered class map"), tr("It keeps the input's names and colours.")),
        ]

    def options(self, given: Inputs) -> FilterOptions:
        order = given.text("CLASS_ORDER")
        separator = ";" if ";" in order else r"[,\s]" if re.fullmatch(r"[-\d,\s]*", order) or "," not in order else ","
        names = tuple(item.strip() for item in re.split(separator, order) if item.strip())
        return FilterOptions(LabelFilter(given.choice("METHOD")), given.whole_numbers("WINDOWS"), names)

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.label_filters.workflow import filter_classes

        result = filter_classes(given.image(), outputs.path("OUTPUT"), self.options(given), progress)
        outputs.style("OUTPUT", styles.classes(result.coding, result.has_rejected))
