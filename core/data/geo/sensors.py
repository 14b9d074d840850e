"""Tie points from a raster's geolocation arrays or its RPCs."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping

import numpy as np
from osgeo import gdal

from ..files.gdal_calls import gdal_errors, try_open

_MOST_NODES, _RPC_NODES = 3_000_000, 21


def geolocation_of(dataset: gdal.Dataset) -> dict[str, str]:
    """Read geolocation metadata, making its paths absolute. It is empty if the arrays cannot be opened."""
    items = dict(dataset.GetMetadata("GEOLOCATION") or {})
    for key in ("X_DATASET", "Y_DATASET"):
        is_beside = items.pop(f"{key}_RELATIVE_TO_SOURCE", "NO").upper() in ("YES", "TRUE", "ON", "1")
        name = items.get(key, "")
        file = quoted[1] if (quoted := re.search('"(.+)"', name)) else name
        found = os.path.join(os.path.dirname(dataset.GetDescription()) if is_beside else "", file)
        items[key] = name.replace(file, os.path.abspath(found)) if os.path.isfile(found) else name
        if not name or try_open(items[key], gdal.OF_RASTER) is None:
            return {}
    return items


def geolocation_points(items: Mapping[str, str], turn: float) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2) pixel coordinates and their map coordinates, NaN where the arrays have none."""
    with gdal_errors("Cannot read the raster's geolocation arrays", "Warp it to a map projection first."):
        datasets = [gdal.Open(items[f"{axis}_DATASET"]) for axis in "XY"]
        bands = [d.GetRasterBand(int(items.get(f"{axis}_BAND", 1))) for d, axis in zip(datasets, "XY", strict=True)]
        # Two single rows give the positions of the columns and of the rows.
        is_separable = bands[0].YSize == bands[1].YSize == 1
        shape = (bands[1].XSize if is_separable else bands[0].YSize), bands[0].XSize
        stride = math.ceil(math.sqrt(shape[0] * shape[1] / _MOST_NODES))
        rows, columns = (np.unique([*range(0, side, stride), side - 1]) for side in shape)
        if is_separable:
            x, y = np.meshgrid(_read(bands[0], [0], columns)[0], _read(bands[1], [0], rows)[0])
        else:
            x, y = (_read(band, rows.tolist(), columns) for band in bands)
    points = np.column_stack([x.ravel(), y.ravel()])
    points = points[:, ::-1] if items.get("SWAP_XY", "NO").upper() in ("YES", "TRUE") else points
    if turn:
        points[~(np.abs(points) <= (turn, turn / 4)).all(axis=1)] = np.nan
    half = 0.5 if items.get("GEOREFERENCING_CONVENTION", "").upper() == "PIXEL_CENTER" else 0.0
    across, down = (
        float(items.get(f"{axis}_OFFSET", 0)) + (nodes + half) * float(items.get(f"{axis}_STEP", 1))
        for axis, nodes in (("PIXEL", columns), ("LINE", rows))
    )
    return np.stack(np.meshgrid(across, down), axis=-1).reshape(-1, 2), points


def rpc_points(rpc: Mapping[str, str], width: int, height: int) -> tuple[np.ndarray, np.ndarray]:
    """A lattice of pixel coordinates and their degrees, at the height 0 at which QGIS draws such a raster."""
    pixels = np.stack(np.meshgrid(*(np.linspace(0, side, _RPC_NODES) for side in (width, height))), -1).reshape(-1, 2)
    with gdal_errors("Cannot use the raster's RPCs", "Warp it to a map projection first."):
        dataset = gdal.GetDriverByName("VRT").Create("", width, height, 1)
        dataset.SetMetadata(dict(rpc), "RPC")
        transformer = gdal.Transformer(dataset, None, ["RPC_PIXEL_ERROR_THRESHOLD=0.001", "RPC_MAX_ITERATIONS=50"])
        moved, succeeded = transformer.TransformPoints(0, pixels.tolist())
    return pixels, np.where(np.array(succeeded, bool)[:, None], np.array(moved)[:, :2], np.nan)


def _read(band: gdal.Band, rows: list[int], columns: np.ndarray) -> np.ndarray:
    stored = np.array([band.ReadAsArray(0, row, band.XSize, 1)[0, columns] for row in rows])
    values = stored * np.float64(band.GetScale() or 1.0).reshape(1) + (band.GetOffset() or 0.0)
    return np.where(stored == band.GetNoDataValue(), np.nan, values)
