from __future__ import annotations

from ...core.base.errors import NoisewiseError
from ...core.methods.edges.options import EdgeMethod, TrainingOptions
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr


class TrainEdgeNetwork(Algorithm):
    help_page = "radar"
    title = tr("Train edge network")
    summary = tr(
        "Teaches an edge network the edges of your own radar images. Give it an image and its known edges, and "
        "it adapts the shipped network to them; give it neither, and it trains a new one on simulated scenes.\n"
        "Every edge in the reference's valid area must be marked, since all else is taught as flat. Use the "
        "model in “Detect radar edges”. Training needs scikit-learn."
    )
    keywords = tr("SAR, edge, neural network, perceptron, learn, fine-tune, model")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Radar image"), one_band=True, optional=True),
            *parameter_sets.reference(with_classes=False),
            p.choice(
                "METHOD",
                tr("Network"),
                tr("The multi-scale network is more accurate; the four-input one is quicker."),
                [tr("Multi-scale network"), tr("Four-input network")],
            ),
            p.flag(
                "TUNE",
                tr("Tune the four-input network's inputs first"),
                tr(
                    "Chooses RANK, HARRIS_K and DCT_THRESHOLD by AUC, then trains. The report compares the network "
                    "before and after tuning, and with and without the Lee filter."
                ),
                False,
            ),
            *p.advanced(
                *self._network_inputs(),
                parameter_sets.radar_scale(),
                parameter_sets.looks(),
                p.whole(
                    "SCENES",
                    tr("Number of simulated scenes"),
                    tr("Used when no image is given. More take longer and train better. LOOKS of 0 varies the looks."),
                    TrainingOptions.scenes,
                ),
                parameter_sets.seed(),
            ),
            p.file_output("OUTPUT_MODEL", tr("Trained network"), tr("For “Detect radar edges”."), "json"),
            *parameter_sets.reports(),
            p.number_output("AUC", tr("Area under the ROC curve, on held-out pixels")),
        ]

    def _network_inputs(self) -> list[p.Parameter]:
        return [
            p.flag(
                "PREFILTER",
                tr("Apply the Lee filter first"),
                tr("As the paper does. This and the next three are the four-input network's, kept in its model."),
                TrainingOptions.prefilter,
            ),
            p.whole(
                "RANK",
                tr("Quasi-range rank (0: automatic)"),
                tr("From 14 to 25. Automatic is 20 after the Lee filter and 22 without. The paper tuned it to 23."),
                TrainingOptions.rank,
            ),
            parameter_sets.harris_k(TrainingOptions.harris_k),
            p.number(
                "DCT_THRESHOLD",
                tr("DCT threshold (0: automatic)"),
                tr("Automatic is 0.8 after the Lee filter, as in the paper, and 2 without, where the paper has 1.35."),
                TrainingOptions.dct_threshold,
                step=0.1,
            ),
        ]

    def options(self, given: Inputs) -> TrainingOptions:
        return TrainingOptions(
            EdgeMethod(given.choice("METHOD")),
            Scale(given.choice("SCALE")),
            given.number("LOOKS"),
            given.whole("SCENES"),
            given.whole("SEED"),
            prefilter=given.flag("PREFILTER"),
            rank=given.whole("RANK"),
            harris_k=given.number("HARRIS_K"),
            dct_threshold=given.number("DCT_THRESHOLD"),
            tune=given.flag("TUNE"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.edges.train_workflow import train_edge_network

        if not given.has("INPUT") and (given.has("REFERENCE") or given.has("REFERENCE_RASTER")):
            raise NoisewiseError(tr("The reference edges have no image. Give INPUT too, or clear the reference."))
        inputs = (given.image(), given.labels("REFERENCE", None)) if given.has("INPUT") else None
        reports = outputs.report_paths()
        result = train_edge_network(inputs, outputs.path("OUTPUT_MODEL"), *reports, self.options(given), progress)
        outputs.numbers(AUC=result.auc)
