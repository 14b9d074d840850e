"""Parameters that mean the same in every algorithm that has them."""

from __future__ import annotations

from . import parameters as p
from .parameters import Parameter
from .wording import tr


def image(label: str = "", one_band: bool = False, optional: bool = False) -> list[Parameter]:
    """INPUT, BAND or BANDS, and the pixels to leave out, which `Inputs.image` reads."""
    if one_band:
        bands = [p.band("BAND", tr("Band"), tr("The band of the image to use."))]
    else:
        help_text = tr("The bands to use. By default, all but alpha, bad and empty bands.")
        bands = p.advanced(p.band("BANDS", tr("Bands"), help_text, several=True))
    return [
        p.raster("INPUT", label or tr("Image"), tr("Any raster file that GDAL reads."), optional),
        *bands,
        *leaving_out(),
    ]


def leaving_out() -> list[Parameter]:
    return p.advanced(
        nodata(),
        p.features(
            "EXCLUDE",
            tr("Areas to leave out"),
            tr("Polygons, such as land or cloud, whose pixels count as nodata."),
            [p.POLYGONS],
        ),
        p.number(
            "EXCLUDE_BUFFER",
            tr("Margin around those areas, in metres"),
            tr("Leaves out their surroundings too, such as the surf along a coast."),
            None,
            decimals=1,
        ),
        p.raster(
            "MASK",
            tr("Mask of pixels to leave out"),
            tr("A raster on any grid, such as a cloud mask. Its pixels other than 0 count as nodata."),
            optional=True,
        ),
        p.text(
            "MASK_VALUES",
            tr("Mask values to leave out"),
            tr("A list such as 3, 8, 9, 10 for Sentinel-2's cloud and shadow. By default, all but 0."),
        ),
        p.text(
            "MASK_BITS",
            tr("Mask bits to leave out"),
            tr("For bit flags, counted from 0: a list such as 1, 2, 3, 4 for Landsat's QA_PIXEL. Any one counts."),
        ),
        p.whole("MASK_BAND", tr("Band of the mask"), tr("By default, its first."), None, 1),
    )


def nodata() -> Parameter:
    help_text = tr("One more stored value to treat as nodata, such as the 0 of an untagged border.")
    return p.number("NODATA", tr("Additional nodata value"), help_text, None, lowest=None, decimals=6)


def extent(help_text: str = "") -> Parameter:
    """EXTENT, for an algorithm that writes a raster on its image's grid."""
    help_text = help_text or tr(
        "Maps only this part, as a quick preview. Training and statistics still use all of the image."
    )
    return p.advanced(p.extent("EXTENT", tr("Extent to map"), help_text))[0]


def class_map(label: str = "") -> list[Parameter]:
    """The parameters of `image`, for a raster of classes."""
    layer, band, *rest = image(label or tr("Class map"), one_band=True)
    layer.setHelp(tr("A raster of whole-number classes, from Noisewise or any other program."))
    return [p.hinted(layer, p.CLASS_MAP, True), *p.advanced(band), *rest]


def training() -> list[Parameter]:
    """TRAINING, CLASS_FIELD, NAME_FIELD and TRAINING_RASTER, which `Inputs.labels("TRAINING")` reads."""
    return [
        p.features(
            "TRAINING",
            tr("Training areas"),
            tr("Polygons or points of known class. Several spread over the image for each class work best."),
            [p.POLYGONS, p.POINTS],
        ),
        _class_field("TRAINING"),
        *p.advanced(
            p.field(
                "NAME_FIELD", tr("Field of class names"), tr("Names the classes, where they are numbers."), "TRAINING"
            ),
            p.raster(
                "TRAINING_RASTER",
                tr("Training raster, in place of areas"),
                tr("A raster of class codes, with nodata where the class is unknown."),
                optional=True,
            ),
        ),
    ]


def reference(with_classes: bool) -> list[Parameter]:
    """REFERENCE and REFERENCE_RASTER, with CLASS_FIELD where classes matter."""
    if with_classes:
        features_help = tr("Polygons or points of known class that were not used for training.")
        raster_help = tr("A raster of true classes, with nodata where the class is unknown.")
    else:
        features_help = tr("Polygons, lines or points that mark what should be detected.")
        raster_help = tr("A mask that is 0 for the background and anything else for what should be detected.")
    kinds = [p.POLYGONS, p.LINES, p.POINTS]
    return [
        p.features("REFERENCE", tr("Reference features"), features_help, kinds),
        *([_class_field("REFERENCE")] if with_classes else []),
        p.raster("REFERENCE_RASTER", tr("Reference raster, in place of features"), raster_help, optional=True),
    ]


def noise_kind() -> p.Parameter:
    help_text = tr("Optical and thermal images have additive noise; radar images have speckle.")
    return p.choice("NOISE", tr("Kind of noise"), help_text, [tr("Additive"), tr("Speckle")])


def radar_scale() -> Parameter:
    return p.choice(
        "SCALE",
        tr("Radar values are"),
        tr("Automatic judges from the values and says so in the log. Complex bands are always recognised."),
        [tr("Automatic"), tr("Amplitude"), tr("Intensity"), tr("Decibels")],
    )


def looks() -> Parameter:
    return p.number(
        "LOOKS",
        tr("Number of looks (0: estimate)"),
        tr("The speckle's equivalent number of looks: 1 for single-look data, about 5 for Sentinel-1 GRD."),
        0.0,
    )


def false_alarm(default: float, more_help: str = "") -> Parameter:
    return p.number(
        "FALSE_ALARM",
        tr("False-alarm probability"),
        tr("The chance that a pixel of plain background is marked: 0.0001 marks 100 in a million.") + more_help,
        default,
        decimals=10,
        step=p.RARE,
    )


def harris_k(default: float) -> Parameter:
    help_text = tr("0.25 responds to straight edges alone; 0.04, the paper's value, responds to corners too.")
    return p.number("HARRIS_K", tr("Harris constant"), help_text, default, step=0.01)


def seed() -> Parameter:
    return p.whole("SEED", tr("Random seed"), tr("The same seed gives the same result."), 1)


def reports(main: bool = False) -> list[Parameter]:
    """OUTPUT_REPORT with its options, and OUTPUT_JSON. The dialog makes the page if it is a `main` result."""
    page_help = tr("One self-contained page with the figures and plots. End its name in .pdf for a PDF.")
    paths_help = tr("Turn it off for a client: the report then gives only the files' names, and no command.")
    return [
        *p.advanced(
            p.text("TITLE", tr("Title of the report"), tr("By default, the kind of report.")),
            p.text("AUTHOR", tr("Author of the report"), tr("A person or a firm, shown under the title.")),
            p.added_later(p.flag("SHOW_PATHS", tr("Show file paths in the report"), paths_help, True)),
        ),
        p.file_output("OUTPUT_REPORT", tr("Report"), page_help, "html pdf", optional=True, ticked=main),
        json_output(),
    ]


def json_output(main: bool = False) -> Parameter:
    help_text = tr("The figures, for other programs.")
    return p.file_output("OUTPUT_JSON", tr("Figures as JSON"), help_text, "json", optional=True, ticked=main)


def _class_field(layer: str) -> Parameter:
    help_text = tr("Numbers keep their codes in the map. Names are numbered from 1 in alphabetical order.")
    return p.field("CLASS_FIELD", tr("Class field"), help_text, layer)
