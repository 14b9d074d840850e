"""Workflows for Python: arguments may be left out, paths stand for layers, and mistakes are named."""

from __future__ import annotations

import dataclasses
import enum
import functools
import inspect
import os
import types
import typing
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from .errors import NoisewiseError, NoisewiseWarning
from .progress import Progress
from .sources import Features, Source

Result = TypeVar("Result")
_LED_BY_THE_MAIN_OUTPUT = (
    "Products",
    "DetectionPaths",
    "CompositePaths",
    "ChangePaths",
    "ComparisonPaths",
    "ClusterPaths",
)
_VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".kmz", ".gml", ".csv")


class _Required:
    def __repr__(self) -> str:
        return "<required>"


REQUIRED = _Required()


def convenient(workflow: Callable[..., Result], **recommended: Any) -> Callable[..., Result]:
    """The workflow, with a default for each argument that can have one. `recommended` replaces some of those defaults.

    A call that gives no `Progress` raises the job's warnings as Python warnings.
    """
    hints, strict = typing.get_type_hints(workflow), inspect.signature(workflow)
    signature = strict.replace(
        parameters=[
            each.replace(default=recommended.get(name, _default_for(hints[name])))
            if each.default is each.empty
            else each
            for name, each in strict.parameters.items()
        ]
    )

    @functools.wraps(workflow)
    def call(*arguments: Any, **keywords: Any) -> Result:
        try:
            given = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise TypeError(f"{workflow.__name__}(): {error}. It takes {', '.join(strict.parameters)}.") from None
        given.apply_defaults()
        is_unwatched = given.arguments["progress"] is None
        progress = given.arguments["progress"] = Progress() if is_unwatched else given.arguments["progress"]
        values = {
            name: _converted(value, hints[name], name, workflow.__name__) for name, value in given.arguments.items()
        }
        result = workflow(**values)
        for message in progress.warnings if is_unwatched else ():
            warnings.warn(NoisewiseWarning(message, progress.codes[message]), stacklevel=2)
        return result

    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def with_keywords(options: Any, keywords: Mapping[str, Any], function: str) -> Any:
    """A copy of `options` with some fields replaced, those of nested options too. A choice may be given by its name."""
    known = _field_names(options)
    if unknown := [name for name in keywords if name not in known]:
        raise TypeError(f"{function}() has no option “{unknown[0]}”. Its options are {', '.join(known)}.")
    changes = {}
    for name, default in vars(options).items():
        if dataclasses.is_dataclass(default):
            own = {key: value for key, value in keywords.items() if key in _field_names(default)}
            changes[name] = with_keywords(default, own, function)
        elif name in keywords:
            changes[name] = _like(default, keywords[name], name)
    return dataclasses.replace(options, **changes)


def _with_choices(options: Any) -> Any:
    """The options with each choice as its enumeration, though it was given by name or by number."""
    changes = {}
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        if isinstance(field.default, enum.Enum) and value is not None:
            changes[field.name] = _choice(type(field.default), value, field.name)
        elif type(value).__name__.endswith("Options"):
            changes[field.name] = _with_choices(value)
    return dataclasses.replace(options, **changes)


def _field_names(options: Any) -> list[str]:
    nested = (
        _field_names(value) if dataclasses.is_dataclass(value) else [name] for name, value in vars(options).items()
    )
    return [name for names in nested for name in names]


def _like(default: Any, value: Any, name: str) -> Any:
    if isinstance(default, enum.Enum):
        return _choice(type(default), value, name)
    if isinstance(default, tuple):
        return (value,) if isinstance(value, str | int | float) else tuple(value)
    if isinstance(default, int | float) and isinstance(value, str):
        raise TypeError(f"{name} must be a number, not the text “{value}”.")
    return value


def _choice(kind: type[enum.Enum], value: Any, name: str) -> enum.Enum:
    try:
        return kind[value.upper().replace(" ", "_").replace("-", "_")] if isinstance(value, str) else kind(value)
    except (KeyError, ValueError):
        choices = ", ".join(each.name.lower() for each in kind)
        raise NoisewiseError(f"{name} cannot be {value!r}. Choose one of: {choices}.") from None


def _alternatives(hint: Any) -> list[Any]:
    """The classes that an annotation allows, without their parameters."""
    is_union = typing.get_origin(hint) in (types.UnionType, typing.Union)
    return [typing.get_origin(each) or each for each in (typing.get_args(hint) if is_union else (hint,))]


def _default_for(hint: Any) -> Any:
    kind, *others = _alternatives(hint)
    if kind is Progress or types.NoneType in others:
        return None
    if issubclass(kind, enum.Enum):
        return next(iter(kind))
    is_options = hasattr(kind, "__dataclass_fields__")
    if is_options and all(each.default is not each.empty for each in inspect.signature(kind).parameters.values()):
        return kind()
    return REQUIRED


def _converted(value: Any, hint: Any, name: str, function: str) -> Any:
    kinds = _alternatives(hint)
    if value is REQUIRED:
        raise TypeError(f"{function}() needs the argument “{name}”.")
    if issubclass(kinds[0], enum.Enum):
        return _choice(kinds[0], value, name)
    if isinstance(value, str | os.PathLike):
        value = os.fspath(value)
        if Features in kinds and (Source not in kinds or value.lower().endswith(_VECTOR_SUFFIXES)):
            raise TypeError(f"{function}(): read the features of “{name}” first, with read_features(path, field).")
        if Source in kinds:
            return Source(value)
        if kinds[0].__name__ in _LED_BY_THE_MAIN_OUTPUT:
            return kinds[0](value)
    if hint == str | Sequence[Source] and isinstance(value, list | tuple):
        return [Source(os.fspath(each)) if isinstance(each, str | os.PathLike) else each for each in value]
    if type(value) is kinds[0] and type(value).__name__.endswith("Options"):
        return _with_choices(value)
    # A flag or a list may be any object that acts as one.
    if not isinstance(value, tuple(kinds)) and not {bool, Sequence} & set(kinds):
        wanted = " or ".join("a path" if kind is str else kind.__name__ for kind in kinds if kind is not types.NoneType)
        advice = " For arrays, use noisewise.core.arrays." * hasattr(value, "__array__")
        raise TypeError(f"{function}(): “{name}” must be {wanted}, not {type(value).__name__}.{advice}")
    return value
