"""Listing the files of a download, packed or not, and identifying its mission."""

from __future__ import annotations

import os
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from .xml_tree import Node, parse

SENTINEL_2, LANDSAT, SENTINEL_1 = "Sentinel-2", "Landsat", "Sentinel-1"
AGAIN = "Download it again."
# Sentinel-2 comes first, because it has a manifest.safe too.
_METADATA = (
    (SENTINEL_2, r"(MTD_MSIL(1C|2A)|S2\w_\w{4}_MTD_SAFL(1C|2A)_\w+)\.xml"),
    *((LANDSAT, rf"L\w+_MTL\.{form}") for form in ("txt", "xml", "json")),
    (SENTINEL_1, r"manifest\.safe"),
)
_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz")
_UNFINISHED = (".part", ".crdownload", ".incomplete")
_PRODUCT_NAME = r"(S[12][A-Z]|L[COTEM]0\d)_"
_PRODUCT_FOLDERS = re.compile(rf"\.SAFE|^(GRANULE|measurement|annotation)(/|$)|^{_PRODUCT_NAME}", re.IGNORECASE)


@dataclass(frozen=True)
class Download:
    kind: str
    path: str  # the archive, or the folder
    title: str
    metadata: str
    members: tuple[str, ...]  # beside and below the metadata, with / between folders

    @property
    def is_archive(self) -> bool:
        return not os.path.isdir(self.path)

    def find(self, pattern: str) -> list[str]:
        """List the members whose path ends with a match of this regular expression."""
        return [member for member in self.members if re.search(f"(?:{pattern})$", member, re.IGNORECASE)]

    def gdal_path(self, member: str) -> str:
        if not self.is_archive:
            return os.path.join(self.path, member)
        archive = self.path if self.path.lower().endswith(_ARCHIVES) else f"{{{self.path}}}"
        return f"/vsi{'zip' if _is_zip(self.path) else 'tar'}/{archive}/{member.removeprefix('./')}"

    def text(self, member: str) -> str:
        with _reading(self.title):
            if not self.is_archive:
                content = Path(self.path, member).read_bytes()
            elif _is_zip(self.path):
                with zipfile.ZipFile(self.path) as zipped:
                    content = zipped.read(member)
            else:
                with tarfile.open(self.path) as tarred:
                    file = tarred.extractfile(next(entry for entry in tarred if entry.name == member))
                    content = file.read() if file else b""
        return content.decode("utf-8-sig", "replace")

    def xml(self, member: str) -> Node:
        if not (tree := parse(self.text(member).strip() or "<empty/>")):
            raise self.damaged(member, "complete XML")
        return tree

    def verify(self, paths: Collection[str], progress: Progress) -> None:
        """In a zip, check the members with these GDAL paths against their checksums."""
        if not (self.is_archive and _is_zip(self.path)):
            return
        with _reading(self.title), zipfile.ZipFile(self.path) as zipped:
            for member in (member for member in self.members if self.gdal_path(member) in paths):
                with zipped.open(member) as file:
                    while file.read(2**22):
                        progress.check()

    def damaged(self, member: str, lack: str) -> NoisewiseError:
        return NoisewiseError(f"“{self.title}” is damaged: {posixpath.basename(member)} gives no {lack}. {AGAIN}")


def open_download(path: str) -> Download:
    """Identify a product from its archive, its folder or its metadata file."""
    if not path:  # it would stand for the working folder
        raise NoisewiseError("PRODUCT names no file. Choose the product's archive or metadata file.")
    given = Path(path).absolute()
    if not given.exists():
        raise NoisewiseError(f"The product “{path}” does not exist. Check the path.")
    is_metadata = any(re.fullmatch(pattern, given.name, re.IGNORECASE) for _, pattern in _METADATA)
    root = given.parent if is_metadata else given
    title = root.name if is_metadata and "_MTL." not in given.name.upper() else given.name
    with _reading(title):
        members = sorted(_list_folder(root) if root.is_dir() else _list_archive(str(root)))
    # One folder may hold many Landsat scenes.
    is_chosen = is_metadata and given.name.lower() != "manifest.safe"
    for kind, pattern in _METADATA:
        candidates = [given.name] if is_chosen else members
        found = [name for name in candidates if re.fullmatch(pattern, posixpath.basename(name), re.IGNORECASE)]
        if len(found) > 1:
            raise NoisewiseError(f"“{title}” holds {len(found)} products. Choose the metadata file of one, unpacked.")
        if found:
            folder = found[0][: found[0].rfind("/") + 1]
            own = tuple(name for name in members if name.startswith(folder))
            if kind == SENTINEL_1 and any("GRANULE/" in name for name in own):
                raise NoisewiseError(f"“{title}” lacks its metadata file, MTD_MSIL1C.xml or MTD_MSIL2A.xml. {AGAIN}")
            return Download(kind, str(root), title, found[0], own)
    raise NoisewiseError(
        f"“{title}” is no Sentinel-2, Landsat or Sentinel-1 product, or lacks its metadata. Choose the archive, or its "
        "MTD_MSIL….xml, …_MTL.txt or manifest.safe. Give other rasters as LAYERS."
    )


def downloads_in(path: str) -> list[str]:
    """The products in a folder, whole or not, or `path` itself if it is one product."""
    folder = Path(path)
    if not folder.is_dir():
        return [path]
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    if any(re.fullmatch(p, e.name, re.IGNORECASE) for e in entries for kind, p in _METADATA if kind != LANDSAT):
        return [path]
    # Landsat has its metadata in three formats, and many scenes may be unpacked in one folder.
    scenes = {e.stem: e for e in entries if re.fullmatch(r"L\w+_MTL\.(txt|xml|json)", e.name, re.IGNORECASE)}
    packed = [entry for entry in entries if entry.is_dir() or entry.name.lower().endswith(_ARCHIVES + _UNFINISHED)]
    found = [entry for entry in packed if re.match(_PRODUCT_NAME, entry.name) or kind_of_product(str(entry))]
    if not (scenes or found):
        raise NoisewiseError(
            f"The folder “{path}” holds no Sentinel or Landsat download. Give other rasters as LAYERS."
        )
    return [str(entry) for entry in (*scenes.values(), *found)]


def kind_of_product(path: str) -> str:
    """Name the mission if `path` is a product or a GDAL sub-dataset of one. Otherwise return ""."""
    if driver := re.match(r"SENTINEL([12])_\w+:", path):
        return f"Sentinel-{driver[1]}"
    if not (os.path.isdir(path) or path.lower().endswith((*_ARCHIVES, ".xml", ".txt", ".json", ".safe"))):
        return ""
    try:
        return open_download(path).kind
    except NoisewiseError:
        return ""


def _is_zip(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


def _list_archive(path: str) -> list[str]:
    if _is_zip(path):
        with zipfile.ZipFile(path) as zipped:
            return [name for name in zipped.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
    if not (path.lower().endswith(_ARCHIVES) or tarfile.is_tarfile(path)):
        return []
    with tarfile.open(path) as tarred:
        return [entry.name for entry in tarred if entry.isfile() and "/._" not in f"/{entry.name}"]


def _list_folder(root: Path) -> Iterator[str]:
    """List files, entering only a product's own folders, because `root` may hold much else."""
    for folder, below, files in os.walk(root):
        start = Path(folder).relative_to(root)
        below[:] = [name for name in below if _PRODUCT_FOLDERS.search((start / name).as_posix())]
        yield from ((start / name).as_posix() for name in files if not name.startswith("._"))


@contextmanager
def _reading(title: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error) as error:
        raise NoisewiseError(f"The archive “{title}” is truncated or damaged. {AGAIN}") from error
    except (OSError, RuntimeError) as error:  # zipfile's, for a password or an unknown compression
        raise NoisewiseError(f"Cannot read “{title}”: {error}. Unpack it, or download it again.") from error
