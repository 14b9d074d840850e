"""Write dist/noisewise-<version>.zip, with the manual rendered as HTML for the help buttons."""

import argparse
import configparser
import io
import re
import sys
import zipfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import markdown  # type: ignore[import-untyped]

from noisewise.core.base.about import PACKAGE_FOLDER, version
from noisewise.core.data.report.html import html_document

ROOT = PACKAGE_FOLDER.resolve()
PUBLISHER_FIELDS = ("author", "email", "homepage", "repository", "tracker")
MANUAL_STYLE = (
    "<style>th, td { text-align: left; white-space: normal; vertical-align: top } "
    "pre { padding: 12px; background: #eef4f6; overflow-x: auto }</style>"
)


def shipped_files() -> Iterator[Path]:
    """The same files as the wheel has."""
    settings = import_module("tomllib").loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    for name in settings["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]:
        for path in [ROOT / name, *sorted((ROOT / name).rglob("*"))]:
            hidden = any(part.startswith((".", "__pycache__")) for part in path.relative_to(ROOT).parts)
            if path.is_file() and not hidden:
                yield path


def metadata_text(publisher: dict[str, str]) -> str:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.optionxform = str  # type: ignore[assignment, method-assign]
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    metadata["general"].update({name: value.replace("%", "%%") for name, value in publisher.items()})
    text = io.StringIO()
    metadata.write(text, space_around_delimiters=False)
    return text.getvalue()


def manual_page(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    body = markdown.markdown(source, extensions=["tables", "fenced_code", "toc"])
    body = re.sub(r'href="([\w-]+)\.md', r'href="\1.html', body)
    navigation = '<p><a href="index.html">Noisewise manual</a></p>'
    return html_document(source.splitlines()[0].lstrip("# "), MANUAL_STYLE + navigation + body)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/package", description=__doc__)
    for name in PUBLISHER_FIELDS:
        parser.add_argument(f"--{name}", help=f"the publisher's {name}, for metadata.txt")
    parser.add_argument("--folder", type=Path, default=ROOT / "dist", help="where to write the zip")
    arguments = parser.parse_args()
    publisher = {name: value for name in PUBLISHER_FIELDS if (value := getattr(arguments, name))}

    arguments.folder.mkdir(parents=True, exist_ok=True)
    target = arguments.folder / f"noisewise-{version()}.zip"
    contents = {path.relative_to(ROOT).as_posix(): path.read_bytes() for path in shipped_files()}
    contents["metadata.txt"] = metadata_text(publisher).encode()
    contents |= {f"help/{page.stem}.html": manual_page(page).encode() for page in sorted(ROOT.glob("help/*.md"))}
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in contents.items():
            entry = zipfile.ZipInfo(f"noisewise/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    print(target)
    if missing := [f"--{name}" for name in PUBLISHER_FIELDS if name not in publisher]:
        print(f"To upload it to the QGIS plugin repository, also give {', '.join(missing)}.", file=sys.stderr)


if __name__ == "__main__":
    main()
