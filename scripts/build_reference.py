"""Write help/parameters.md from the algorithms, and pin whatever is new in the public interface."""

import enum
import inspect
import json
import os
from typing import Any

from qgis.core import QgsApplication, QgsProcessingParameterDefinition

import noisewise
from noisewise.core import api
from noisewise.core.base.about import PACKAGE_FOLDER
from noisewise.core.base.calling import REQUIRED

REFERENCE = PACKAGE_FOLDER / "help" / "parameters.md"
INTERFACE = PACKAGE_FOLDER / "tests" / "fixtures" / "interface.json"
FLAG = QgsProcessingParameterDefinition.Flag
KINDS = {
    "source": "features",
    "multilayer": "rasters",
    "enum": "option",
    "string": "text",
    "boolean": "true or false",
    "rasterDestination": "output raster",
    "fileDestination": "output file",
    "sink": "output features",
}


def algorithms() -> list[Any]:
    provider = QgsApplication.processingRegistry().providerById("noisewise")
    return sorted(provider.algorithms(), key=lambda algorithm: (algorithm.groupId(), algorithm.name()))


def interface() -> dict[str, Any]:
    """All that a saved model or command relies on, as one flat entry for each thing."""
    entries: dict[str, Any] = {}
    for algorithm in algorithms():
        for parameter in algorithm.parameterDefinitions():
            name = f"{algorithm.name()}.{parameter.name()}"
            entries[name] = f"{parameter.type()}, {'required' if is_required(parameter) else 'may be left out'}"
            if parameter.type() == "enum":
                entries |= {f"{name}.{number}": option for number, option in enumerate(parameter.options())}
        entries |= {
            f"{algorithm.name()} gives {output.name()}": output.type() for output in algorithm.outputDefinitions()
        }
    return entries | python_interface()


def python_interface() -> dict[str, Any]:
    """Each name in `api`: an enum's numbers, or the position of each argument and how many are required."""
    facts: dict[str, Any] = {}
    for name in api.__all__:
        item = getattr(api, name)
        if isinstance(item, enum.EnumMeta):
            facts |= {f"api.{name}.{key}": member.value for key, member in item.__members__.items()}  # type: ignore[var-annotated]
        elif isinstance(item, type) and issubclass(item, Exception):
            facts[f"api.{name}"] = "error"
        else:
            arguments = inspect.signature(item).parameters.values()
            facts |= {f"api.{name}.{argument.name}": place for place, argument in enumerate(arguments)}
            facts[f"api.{name}"] = sum(argument.default in (argument.empty, REQUIRED) for argument in arguments)
    return facts


def is_required(parameter: Any) -> bool:
    return not parameter.flags() & FLAG.FlagOptional and parameter.defaultValue() is None


def reference() -> str:
    lines = [
        "# Parameters",
        "",
        "Generated from the algorithms by `scripts/build_reference.py`. Run one as",
        "`qgis_process run noisewise:<id> -- NAME=value …`. Names in italics are under **Advanced** in the dialog.",
    ]
    for algorithm in algorithms():
        lines += ["", f"## {algorithm.name()}", ""]
        lines += [f"**{algorithm.displayName()}.** {algorithm.shortDescription()} [More]({algorithm.help_page}.md)", ""]
        lines += ["| Name | Kind | Default | Meaning |", "|---|---|---|---|"]
        lines += [parameter_row(parameter) for parameter in algorithm.parameterDefinitions()]
        files = {parameter.name() for parameter in algorithm.destinationParameterDefinitions()}
        values = [output for output in algorithm.outputDefinitions() if output.name() not in files]
        lines += [f"| `{output.name()}` | result | | {output.description()} |" for output in values]
    return "\n".join(lines) + "\n"


def parameter_row(parameter: Any) -> str:
    name = f"*`{parameter.name()}`*" if parameter.flags() & FLAG.FlagAdvanced else f"`{parameter.name()}`"
    default, meaning = parameter.defaultValue(), f"{parameter.description()}. {parameter.help()}"
    if parameter.type() == "enum":
        meaning += " Options: " + "; ".join(f"{n} {option}" for n, option in enumerate(parameter.options())) + "."
    shown = f"{default:g}" if isinstance(default, float) else "" if default is None else str(default).lower()
    cells = (
        name,
        "files" if parameter.name() == "PRODUCTS" else KINDS.get(parameter.type(), parameter.type()),
        "required" if is_required(parameter) else shown,
        meaning,
    )
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def main() -> None:
    application = QgsApplication([], False)
    application.initQgis()
    plugin: Any = noisewise.classFactory(None)
    plugin.initProcessing()
    REFERENCE.write_text(reference(), encoding="utf-8")
    pinned = json.loads(INTERFACE.read_text(encoding="utf-8")) if INTERFACE.exists() else {}
    text = json.dumps(interface() | pinned, indent=0, ensure_ascii=False, sort_keys=True)
    INTERFACE.write_text(text + "\n", encoding="utf-8")
    os._exit(0)  # QGIS may crash while the interpreter tears it down


if __name__ == "__main__":
    main()
