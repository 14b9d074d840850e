"""The workflows, their options and the errors, from one import. These names keep working in later versions.

Options and `Progress` may be left out, and a path may stand for a `Source`. For arrays, see `noisewise.core.arrays`.
"""

from .base.calling import convenient
from .base.errors import Cancelled, NoisewiseError, NoisewiseWarning
from .base.progress import Progress
from .base.settings import Settings, use_settings
from .base.sources import Features, Source
from .base.vectors import VectorTable
from .data.files.features import read_features, write_features
from .methods.accuracy.assessment import assess_accuracy as _assess_accuracy
from .methods.accuracy.sample_options import SampleOptions
from .methods.accuracy.sample_workflow import sample_points as _sample_points
from .methods.anomaly.curves_workflow import anomaly_curves as _anomaly_curves
from .methods.anomaly.options import AnomalyOptions, CurveOptions as AnomalyCurveOptions, Method as AnomalyMethod
from .methods.anomaly.workflow import detect_anomalies as _detect_anomalies
from .methods.boundaries.options import BoundaryOptions, Shape as BoundaryShape
from .methods.boundaries.workflow import fit_boundaries as _fit_boundaries
from .methods.cfar.background_workflow import remove_background as _remove_background
from .methods.cfar.curves_workflow import cfar_curves as _cfar_curves
from .methods.cfar.options import (
    BackgroundOptions,
    CfarRule,
    CurveOptions as CfarCurveOptions,
    Model as ClutterModel,
    Split as CfarSplit,
    TargetOptions,
    Windows as CfarWindows,
)
from .methods.cfar.workflow import detect_targets as _detect_targets
from .methods.change.options import ChangeOptions, ChangePaths, Kind as ImageKind
from .methods.change.workflow import detect_change as _detect_change
from .methods.class_polygons.options import PolygonOptions, PolygonPaths
from .methods.class_polygons.workflow import class_polygons as _class_polygons
from .methods.classify.applying import apply_classifier as _apply_classifier
from .methods.classify.options import JohnsonFit, Method as ClassifyMethod, StudyOptions, TrainingOptions
from .methods.classify.workflow import classify as _classify
from .methods.clusters.options import ClusterOptions, ClusterPaths
from .methods.clusters.workflow import cluster_image as _cluster_image
from .methods.composite.options import CompositeOptions, CompositePaths, Method as CompositeMethod, Period
from .methods.composite.workflow import composite as _composite
from .methods.despeckle.options import DespeckleOptions, SpeckleFilter
from .methods.despeckle.workflow import despeckle as _despeckle
from .methods.edges.detect_workflow import detect_edges as _detect_edges
from .methods.edges.options import (
    EdgeMethod,
    EdgeOptions,
    NetworkInputs,
    TrainingOptions as EdgeTrainingOptions,
    TuningOptions as EdgeTuningOptions,
)
from .methods.edges.train_workflow import train_edge_network as _train_edge_network
from .methods.edges.tune_workflow import tune_edge_detectors as _tune_edge_detectors
from .methods.label_filters.options import FilterOptions, LabelFilter
from .methods.label_filters.workflow import filter_classes as _filter_classes
from .methods.noise.options import NoiseKind, NoiseOptions
from .methods.noise.workflow import add_noise as _add_noise, estimate_noise as _estimate_noise
from .methods.noise_study.workflow import study_noise as _study_noise
from .methods.parcels.options import ParcelOptions, ParcelPaths
from .methods.parcels.workflow import classify_parcels as _classify_parcels
from .methods.products.options import Backscatter, DemHeights, StackOptions
from .methods.products.workflow import stack_bands as _stack_bands
from .methods.regions.options import RegionOptions
from .methods.regions.workflow import segment_regions as _segment_regions
from .methods.roc.options import EvaluationOptions
from .methods.roc.workflow import evaluate_detector as _evaluate_detector
from .methods.ships.options import ShipOptions, ShipPaths
from .methods.ships.workflow import detect_ships as _detect_ships
from .methods.simulate.options import SceneKind, SceneOptions
from .methods.simulate.workflow import simulate_scene as _simulate_scene
from .methods.texture.options import TextureMethod, TextureOptions
from .methods.texture.workflow import segment_texture as _segment_texture
from .methods.thermal.options import Polarity, ThermalOptions, ThermalPaths
from .methods.thermal.workflow import detect_thermal as _detect_thermal
from .methods.transitions.options import ComparisonOptions, ComparisonPaths
from .methods.transitions.workflow import compare_maps as _compare_maps
from .shared.objects.options import DetectionPaths, ObjectOptions
from .shared.speckle.scale import Scale
from .shared.supervised.options import MappingOptions, Priors, Products

# What the dialogs start with. The options' own defaults are those of a released command, and cannot change.
RECOMMENDED_TRAINING = TrainingOptions(ClassifyMethod.AUTOMATIC)
RECOMMENDED_DESPECKLING = DespeckleOptions(SpeckleFilter.ADAPTIVE, every_band=True)
RECOMMENDED_ANOMALIES = AnomalyOptions(AnomalyMethod.GROUND_OBJECTS)

add_noise = convenient(_add_noise)
anomaly_curves = convenient(_anomaly_curves)
apply_classifier = convenient(_apply_classifier)
assess_accuracy = convenient(_assess_accuracy)
cfar_curves = convenient(_cfar_curves)
classify = convenient(_classify, options=RECOMMENDED_TRAINING)
class_polygons = convenient(_class_polygons)
classify_parcels = convenient(_classify_parcels)
cluster_image = convenient(_cluster_image)
compare_maps = convenient(_compare_maps)
composite = convenient(_composite)
despeckle = convenient(_despeckle, options=RECOMMENDED_DESPECKLING)
detect_anomalies = convenient(_detect_anomalies, options=RECOMMENDED_ANOMALIES)
detect_change = convenient(_detect_change)
detect_edges = convenient(_detect_edges)
detect_ships = convenient(_detect_ships)
detect_targets = convenient(_detect_targets)
detect_thermal = convenient(_detect_thermal)
estimate_noise = convenient(_estimate_noise)
evaluate_detector = convenient(_evaluate_detector)
filter_classes = convenient(_filter_classes)
fit_boundaries = convenient(_fit_boundaries)
remove_background = convenient(_remove_background)
sample_points = convenient(_sample_points)
segment_regions = convenient(_segment_regions)
segment_texture = convenient(_segment_texture)
simulate_scene = convenient(_simulate_scene)
stack_bands = convenient(_stack_bands)
study_noise = convenient(_study_noise)
train_edge_network = convenient(_train_edge_network)
tune_edge_detectors = convenient(_tune_edge_detectors)

__all__ = [
    "AnomalyCurveOptions",
    "AnomalyMethod",
    "AnomalyOptions",
    "BackgroundOptions",
    "Backscatter",
    "BoundaryOptions",
    "BoundaryShape",
    "Cancelled",
    "CfarCurveOptions",
    "CfarRule",
    "CfarSplit",
    "CfarWindows",
    "ChangeOptions",
    "ChangePaths",
    "ClassifyMethod",
    "ClusterOptions",
    "ClusterPaths",
    "ClutterModel",
    "ComparisonOptions",
    "ComparisonPaths",
    "CompositeMethod",
    "CompositeOptions",
    "CompositePaths",
    "DemHeights",
    "DespeckleOptions",
    "DetectionPaths",
    "EdgeMethod",
    "EdgeOptions",
    "EdgeTrainingOptions",
    "EdgeTuningOptions",
    "EvaluationOptions",
    "Features",
    "FilterOptions",
    "ImageKind",
    "JohnsonFit",
    "LabelFilter",
    "MappingOptions",
    "NetworkInputs",
    "NoiseKind",
    "NoiseOptions",
    "NoisewiseError",
    "NoisewiseWarning",
    "ObjectOptions",
    "ParcelOptions",
    "ParcelPaths",
    "Period",
    "Polarity",
    "PolygonOptions",
    "PolygonPaths",
    "Priors",
    "Products",
    "Progress",
    "RegionOptions",
    "SampleOptions",
    "Scale",
    "SceneKind",
    "SceneOptions",
    "Settings",
    "ShipOptions",
    "ShipPaths",
    "Source",
    "SpeckleFilter",
    "StackOptions",
    "StudyOptions",
    "TargetOptions",
    "TextureMethod",
    "TextureOptions",
    "ThermalOptions",
    "ThermalPaths",
    "TrainingOptions",
    "VectorTable",
    "add_noise",
    "anomaly_curves",
    "apply_classifier",
    "assess_accuracy",
    "cfar_curves",
    "class_polygons",
    "classify",
    "classify_parcels",
    "cluster_image",
    "compare_maps",
    "composite",
    "despeckle",
    "detect_anomalies",
    "detect_change",
    "detect_edges",
    "detect_ships",
    "detect_targets",
    "detect_thermal",
    "estimate_noise",
    "evaluate_detector",
    "filter_classes",
    "fit_boundaries",
    "read_features",
    "remove_background",
    "sample_points",
    "segment_regions",
    "segment_texture",
    "simulate_scene",
    "stack_bands",
    "study_noise",
    "train_edge_network",
    "tune_edge_detectors",
    "use_settings",
    "write_features",
]
