"""The paths at which the manual has named modules. Programs import them, so each leads to where its module is now."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_METHODS = "anomaly", "boundaries", "cfar", "classify", "edges", "products", "regions", "ships", "texture"
_ONCE_SHARED = "accuracy", "noise", "simulate"
# A folder stands for all of its modules, apart from those that are listed themselves.
FOLDERS = {
    **{name: f"methods.{name}" for name in (*_METHODS, *_ONCE_SHARED)},
    **{f"shared.{name}": f"methods.{name}" for name in (*_ONCE_SHARED, "despeckle", "roc")},
    **{name: f"shared.{name}" for name in ("supervised", "objects")},
    **{f"combined.{name}": f"methods.{name}" for name in ("noise_study", "installation")},
    "combined": "methods.classify",
    "raster": "data.raster",
}
MODULES = {
    **{name: f"base.{name}" for name in ("about", "errors", "progress", "settings", "vectors")},
    **{f"{start}accuracy.confusion": "shared.confusion.matrix" for start in ("", "shared.")},
    "applying": "methods.classify.applying",
    "accuracy.detector_options": "methods.roc.options",
    "accuracy.detector_workflow": "methods.roc.workflow",
    "classify.filter_options": "methods.label_filters.options",
    "classify.filter_workflow": "methods.label_filters.workflow",
    "classify.study_workflow": "methods.noise_study.workflow",
    "noise.despeckle_options": "methods.despeckle.options",
    "noise.despeckle_workflow": "methods.despeckle.workflow",
    "noise.scale": "shared.speckle.scale",
    "raster.classmap": "data.labels.classmap",  # a cluster's workers are asked for it, whatever their version
    "raster.sources": "base.sources",
}
_CORE = __name__.rpartition(".")[0]


class _Finder:
    """Gives the module itself under its other name, so that its classes and kernels exist only once."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{_CORE}."):
            return None
        old = name.removeprefix(f"{_CORE}.")
        folder, _, module = old.rpartition(".")
        if old in FOLDERS:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        if old not in MODULES and folder not in FOLDERS:
            return None
        new = f"{_CORE}.{MODULES.get(old) or f'{FOLDERS[folder]}.{module}'}"
        return ModuleSpec(name, self, loader_state=new) if find_spec(new) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ and module.__spec__.loader_state:
            sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def install() -> None:
    """In place of the finder that an earlier load of the plugin left."""
    sys.meta_path[:] = [_Finder(), *(finder for finder in sys.meta_path if type(finder).__module__ != __name__)]
