"""Small products in the providers' layouts, with numbers that the tests choose."""

import numpy as np
from osgeo import gdal, osr

from .files import CRS, write_raster

ORIGIN = 500_000, 4_000_000
METRES = {"B01": 60, "B02": 10, "B03": 10, "B04": 10, "B05": 20, "B06": 20, "B07": 20, "B08": 10, "B8A": 20}
METRES |= {"B09": 60, "B10": 60, "B11": 20, "B12": 20}


def raster(path, values, metres, origin=ORIGIN, crs=CRS):
    path.parent.mkdir(parents=True, exist_ok=True)
    transform = (origin[0], metres, 0, origin[1], 0, -metres)
    if path.suffix != ".jp2":
        return write_raster(path, values, transform=transform, crs=crs)
    plain = write_raster("/vsimem/band.tif", values, transform=transform, crs=crs)
    options = ["REVERSIBLE=YES", "QUALITY=100", "YCC=NO", "BLOCKXSIZE=1024", "BLOCKYSIZE=1024"]
    gdal.Translate(str(path), plain, format="JP2OpenJPEG", creationOptions=options).FlushCache()
    gdal.Unlink(plain)
    return str(path)


def sentinel2_metadata(folder, level, baseline, quantum=10_000, name=None):
    """From baseline 04.00, band i has the offset −1000 − i, so that a mistaken band shows."""
    prefix = "" if level == "1C" else "L2A_BOA_" if baseline < 2.07 else "BOA_"
    tag = "RADIO_ADD_OFFSET" if level == "1C" else "BOA_ADD_OFFSET"
    offsets = "".join(f'<{tag} band_id="{i}">{-1000 - i}</{tag}>' for i in range(13) if baseline >= 4)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / (name or f"MTD_MSIL{level}.xml")
    path.write_text(
        f"<n1:Level-{level}_User_Product><PROCESSING_BASELINE>{baseline:05.2f}</PROCESSING_BASELINE>"
        '<AOT_QUANTIFICATION_VALUE unit="none">7</AOT_QUANTIFICATION_VALUE>'
        f'<{prefix}QUANTIFICATION_VALUE unit="none">{quantum}</{prefix}QUANTIFICATION_VALUE>'
        f"{offsets}</n1:Level-{level}_User_Product>"
    )
    return path


def sentinel2_tile(folder, level, tile="T31SEA", origin=ORIGIN):
    """36 pixels of 10 m a side. Band i holds 2000 + 100 i + its own column. Returns the granule's folder."""
    granule = folder / "GRANULE" / f"L{level}_{tile}"
    for index, (name, metres) in enumerate(METRES.items()):
        values = np.tile(2000 + 100 * index + np.arange(360 // metres, dtype=np.uint16), (360 // metres, 1))
        if name == "B04":
            values[35, :2] = 0, 65535
        file = f"{tile}_20200101T000000_{name}"
        file = f"{file}.jp2" if level == "1C" else f"R{metres}m/{file}_{metres}m.jp2"
        raster(granule / "IMG_DATA" / file, values, metres, origin)
    return granule


def landsat(folder, sensor, level, bands, quality, dtype=np.uint16, missing=()):
    """Band i holds 100 + i, with the multiplier (i + 1) / 1000 and the addend −0.1."""
    stem = f"L{sensor[0].replace('O', 'C')}05_{level}_001001_20000101_20200101_02_T1"
    files, factors = [f'FILE_NAME_QUALITY_L1_PIXEL = "{stem}_QA_PIXEL.TIF"'], []
    raster(folder / f"{stem}_QA_PIXEL.TIF", quality, 30)
    for index, band in enumerate(bands):
        file = f"{stem}_{'SR_' * level.startswith('L2')}B{band}.TIF"
        raster(folder / file, np.full(quality.shape, 100 + index, dtype), 30)
        files.append(f'FILE_NAME_BAND_{band} = "{file}"')
        quantity = "RADIANCE" if band.startswith("6") and sensor != "OLI_TIRS" else "REFLECTANCE"
        files += [f'PRESENT_BAND_{band} = "{"M" if band in missing else "Y"}"'] * (sensor == "MSS")
        multiplier = "NULL" if band in missing else (index + 1) / 1000
        factors += [f"{quantity}_MULT_BAND_{band} = {multiplier}", f"{quantity}_ADD_BAND_{band} = -0.1"]
    groups = {
        "PRODUCT_CONTENTS": [f'PROCESSING_LEVEL = "{level}"', *files],
        "IMAGE_ATTRIBUTES": [f'SENSOR_ID = "{sensor}"', "SUN_ELEVATION = 30.0"],
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if level.startswith("L2") else "LEVEL1_RADIOMETRIC_RESCALING": factors,
    }
    lines = [line for name, items in groups.items() for line in (f"GROUP = {name}", *items, f"END_GROUP = {name}")]
    path = folder / f"{stem}_MTL.txt"
    path.write_text("\r\n".join(["GROUP = LANDSAT_METADATA_FILE", *lines, "END_GROUP = LANDSAT_METADATA_FILE"]))
    return path


def sentinel1(folder, numbers, kind="GRD", polarisations=("HH", "HV"), processor="003.31"):
    """A rises from 500 by 0.01 a column and 0.0001 a line."""
    height, width = numbers.shape
    (folder / "measurement").mkdir(parents=True)
    (folder / "annotation/calibration").mkdir(parents=True)
    vectors = "".join(
        f'<calibrationVector><line>{line}</line><pixel count="2">0 {width}</pixel><sigmaNought count="2">'
        f"{500 + line / 1e4} {500 + line / 1e4 + width / 100}</sigmaNought></calibrationVector>"
        for line in (-10, height + 10)
    )
    for name in polarisations:
        stem = f"s1a-ew-grd-{name.lower()}-20200101t000000-001-cog"
        path = write_raster(folder / f"measurement/{stem}.tiff", numbers, transform=None, crs=None)
        places = [(x * width / 2, y * height / 2) for x in range(3) for y in range(3)]
        points = [gdal.GCP(3 + x * 10 / 111_320, 0.5 + y * 10 / 110_570, 0, x, y) for x, y in places]
        gdal.Open(path, gdal.GA_Update).SetGCPs(points, osr.GetUserInputAsWKT("WGS84"))
        table = f'<calibrationVectorList count="2">{vectors}</calibrationVectorList>'
        (folder / f"annotation/calibration/calibration-{stem}.xml").write_text(table)
    tag = "s1sarl1:transmitterReceiverPolarisation"
    listed = "".join(f"<{tag}>{name}</{tag}>" for name in polarisations)
    listed += f'<safe:software name="Sentinel-1 IPF" version="{processor}"/>'
    (folder / "manifest.safe").write_text(f"<s1sarl1:productType>{kind}</s1sarl1:productType>{listed}")
    return folder / "manifest.safe"
