"""Sentinel-1 GRD products with an orbit, over terrain that a test draws. The geometry here is plain NumPy and PROJ."""

import re
import zipfile
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from osgeo import gdal, osr
from scipy import ndimage

from noisewise.core.data.geo.window import Window
from noisewise.core.shared.speckle.speckle import Speckle, speckle_field

from .files import read_raster, write_raster
from .toolbox import run

LIGHT, BETA = 299_792_458.0, 500.0
_START = np.datetime64("2022-03-04T05:06:07.000000")
_RADIUS, _TURNS, _EARTH, _INCLINATION = 7_071_000.0, 2 * np.pi / 5925, 7.292115e-5, np.radians(98.18)
_MODES = {"IW": 10.0, "EW": 40.0, "S3": 10.0}


def convert(source, target, *coordinates):
    systems = [osr.SpatialReference(osr.GetUserInputAsWKT(name)) for name in (source, target)]
    for system in systems:
        system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
    moved = osr.CoordinateTransformation(*systems).TransformPoints(points.reshape(-1, points.shape[-1]).tolist())
    return np.array(moved).reshape(*points.shape[:-1], 3)


def earth_fixed(longitude, latitude, height):
    east, north = np.radians(longitude), np.radians(latitude)
    radius = 6_378_137 / np.sqrt(1 - 6.69437999014e-3 * np.sin(north) ** 2)
    across = (radius + height) * np.cos(north)
    return np.stack(
        [across * np.cos(east), across * np.sin(east), (radius * (1 - 6.69437999014e-3) + height) * np.sin(north)], -1
    )


def _tags(**items):
    return "".join(
        f"<{tag}>{' '.join(map(str, v)) if isinstance(v, np.ndarray) else v}</{tag}>" for tag, v in items.items()
    )


def _time(seconds):
    return _START + np.timedelta64(round(seconds * 1e6), "us")


@dataclass(frozen=True)
class Pass:
    """A circular orbit over the turning Earth. The image's centre is seen `off_nadir` degrees to the right."""

    size: int = 400
    mode: str = "IW"
    phase: float = 45.0  # degrees from the ascending node, so that 135 descends at the same latitude
    node: float = 20.0
    off_nadir: float = 33.0

    @property
    def spacing(self):
        return _MODES[self.mode]

    @property
    def line_seconds(self):
        return self.spacing / 6800

    def sensor(self, seconds):
        along, turned = np.radians(self.phase) + _TURNS * seconds, np.radians(self.node) - _EARTH * seconds
        x, y = np.cos(along), np.sin(along) * np.cos(_INCLINATION)
        turning = [x * np.cos(turned) - y * np.sin(turned), x * np.sin(turned) + y * np.cos(turned)]
        return _RADIUS * np.stack([*turning, np.sin(along) * np.sin(_INCLINATION)], axis=-1)

    def velocity(self, seconds):
        return (self.sensor(seconds + 0.01) - self.sensor(seconds - 0.01)) / 0.02

    def seen_at(self, seconds, off_nadir):
        """Longitude, latitude and 0, where a beam meets the ellipsoid."""
        sensor, velocity = self.sensor(seconds), self.velocity(seconds)
        down, right = (
            -sensor / _RADIUS,
            np.cross(velocity, sensor) / _RADIUS / np.linalg.norm(velocity, axis=-1)[..., None],
        )
        angle, axes = np.radians(off_nadir)[..., None], np.array([6_378_137, 6_378_137, 6_356_752.314245])
        start, beam = sensor / axes, (np.cos(angle) * down + np.sin(angle) * right) / axes
        a, b, c = (beam**2).sum(-1), (start * beam).sum(-1), (start**2).sum(-1) - 1
        places = (start + beam * ((-b - np.sqrt(b * b - a * c)) / a)[..., None]) * axes
        return convert("EPSG:4978", "WGS84", *np.moveaxis(places, -1, 0))

    @cached_property
    def centre(self):
        return self.seen_at(np.array(self.size / 2 * self.line_seconds), np.array(self.off_nadir))[:2]

    @cached_property
    def _ground_range(self):
        """Metres from the first sample, as a polynomial in the slant range beyond the centre's; and that range."""
        seconds = np.full(41, self.size / 2 * self.line_seconds)
        places = earth_fixed(*self.seen_at(seconds, self.off_nadir + np.linspace(-3, 3, 41)).T)
        ranges = np.linalg.norm(places - self.sensor(seconds), axis=1)
        walked = np.cumsum([0, *np.linalg.norm(np.diff(places, axis=0), axis=1)])
        return np.polyfit(ranges - ranges[20], walked - walked[20] + self.size / 2 * self.spacing, 5), ranges[20]

    def look(self, places):
        """The line, the sample and the vector to the sensor."""
        seconds = np.zeros(places.shape[:-1])
        for _ in range(7):
            velocity = self.velocity(seconds)
            seconds = seconds + 1.1 * ((places - self.sensor(seconds)) * velocity).sum(-1) / (velocity**2).sum(-1)
        sight, (terms, middle) = self.sensor(seconds) - places, self._ground_range
        beyond = np.linalg.norm(sight, axis=-1) - middle
        return (seconds - beyond / LIGHT) / self.line_seconds, np.polyval(terms, beyond) / self.spacing, sight

    @cached_property
    def grid(self):
        """Longitude, latitude, line, sample, slant range and incidence angle of a lattice of points at height 0."""
        reach = self.size * self.spacing / 2 / 18_000
        seconds, angles = np.meshgrid(np.linspace(0, self.size * self.line_seconds, 5), np.linspace(-reach, reach, 5))
        longitude, latitude, _ = self.seen_at(seconds.ravel(), self.off_nadir + angles.ravel()).T
        lines, samples, sight = self.look(earth_fixed(longitude, latitude, 0))
        up, ranges = (
            earth_fixed(longitude, latitude, 1) - earth_fixed(longitude, latitude, 0),
            np.linalg.norm(sight, axis=1),
        )
        return np.array([longitude, latitude, lines, samples, ranges, np.arccos((up * sight).sum(1) / ranges)])

    def incidence(self, samples):
        return np.polyval(np.polyfit(self.grid[3], self.grid[5], 2), samples)

    def sigma_gains(self):
        return BETA / np.sqrt(np.sin(self.incidence(np.arange(self.size))))

    def noise(self, level, is_old=False):
        """In squared numbers: a profile across two sub-swaths, times a scallop that differs in each."""
        lines, samples = np.indices((self.size, self.size))
        return (
            level
            * self._range_noise(lines, samples)
            * (1 if is_old else self._scallop(lines, samples >= self.size // 2))
        )

    def _range_noise(self, lines, samples):
        return np.where(samples < self.size // 2, 1.4 - samples / self.size, 0.2 + samples / self.size / 2) * (
            1 + lines / 1e4
        )

    def _scallop(self, lines, swath):
        return 1 + 0.1 * np.abs((lines + 30 * swath) % 120 - 60) / 60

    def write(self, folder, numbers, noise=0.0, is_old=False):
        """`numbers` has one image for each polarisation. Returns the manifest's path."""
        (folder / "annotation/calibration").mkdir(parents=True)
        (folder / "measurement").mkdir()
        ends, pixels = (0, self.size), np.arange(self.size)
        angles = self.incidence(pixels)
        gains = {
            "sigmaNought": self.sigma_gains(),
            "betaNought": np.full(self.size, BETA),
            "gamma": BETA / np.sqrt(np.tan(angles)),
        }
        calibration = "".join(_tags(calibrationVector=_tags(line=line, pixel=pixels, **gains)) for line in ends)
        vector, lut = ("noiseVector", "noiseLut") if is_old else ("noiseRangeVector", "noiseRangeLut")
        noises = "".join(
            _tags(**{vector: _tags(line=n, pixel=pixels, **{lut: noise * self._range_noise(n, pixels)})}) for n in ends
        )
        for swath, (first, last) in enumerate(
            () if is_old else ((0, self.size // 2 - 1), (self.size // 2, self.size - 1))
        ):
            lines = np.arange(0, self.size + 10, 10)
            block = _tags(
                firstAzimuthLine=0, firstRangeSample=first, lastAzimuthLine=self.size - 1, lastRangeSample=last
            )
            noises += _tags(noiseAzimuthVector=block + _tags(line=lines, noiseAzimuthLut=self._scallop(lines, swath)))
        points = [gdal.GCP(x, y, 0, sample + 0.5, line + 0.5) for x, y, line, sample in self.grid[:4].T.tolist()]
        for name, image in numbers.items():
            stem = f"s1a-{self.mode.lower()}-grd-{name.lower()}-001"
            path = write_raster(
                folder / f"measurement/{stem}.tiff", np.rint(image).astype("u2"), transform=None, crs=None
            )
            gdal.Open(path, gdal.GA_Update).SetGCPs(points, osr.GetUserInputAsWKT("WGS84"))
            (folder / f"annotation/{stem}.xml").write_text(self._annotation())
            (folder / f"annotation/calibration/calibration-{stem}.xml").write_text(_tags(calibration=calibration))
            (folder / f"annotation/calibration/noise-{stem}.xml").write_text(_tags(noise=noises))
        listed = "".join(_tags(transmitterReceiverPolarisation=name) for name in numbers)
        (folder / "manifest.safe").write_text(_tags(manifest=_tags(productType="GRD") + listed))
        return folder / "manifest.safe"

    def _annotation(self):
        duration, (terms, middle) = self.size * self.line_seconds, self._ground_range
        orbit = "".join(
            _tags(orbit=_tags(time=_time(t), position=_tags(**dict(zip("xyz", self.sensor(t).tolist(), strict=True)))))
            for t in np.arange(-60.0, duration + 70, 10)
        )
        records = "".join(
            _tags(coordinateConversion=_tags(azimuthTime=_time(t), sr0=middle, srgrCoefficients=terms[::-1]))
            for t in np.arange(-1.0, duration + 2)
        )
        points = "".join(_tags(geolocationGridPoint=_tags(slantRangeTime=2 * each / LIGHT)) for each in self.grid[4])
        image = _tags(
            productFirstLineUtcTime=_time(0), azimuthTimeInterval=self.line_seconds, rangePixelSpacing=self.spacing
        )
        parts = _tags(
            generalAnnotation=_tags(orbitList=orbit),
            imageAnnotation=_tags(imageInformation=image),
            geolocationGrid=_tags(geolocationGridPointList=points),
            coordinateConversion=_tags(coordinateConversionList=records),
        )
        return f'<?xml version="1.0" encoding="UTF-8"?>{_tags(product=parts)}'


@dataclass(frozen=True)
class Land:
    """Ellipsoidal heights as a function of metres east and north of a centre, in its UTM zone."""

    centre: tuple
    heights: object
    reach: float = 1500.0

    @cached_property
    def crs(self):
        return f"EPSG:{(32601 if self.centre[1] >= 0 else 32701) + int((self.centre[0] + 180) // 6)}"

    @cached_property
    def origin(self):
        return (convert("WGS84", self.crs, *self.centre)[:2] / 40).round() * 40

    def dem(self, path, pixel=10.0):
        steps = np.arange(-self.reach + pixel / 2, self.reach, pixel)
        transform = self.origin[0] - self.reach, pixel, 0, self.origin[1] + self.reach, 0, -pixel
        heights = self.heights(*np.meshgrid(steps, -steps)).astype(np.float32)
        return write_raster(path, heights, transform=transform, crs=self.crs)

    def places(self, east, north):
        corners = np.linspace(-2 * self.reach, 2 * self.reach, 5)
        x, y = (each.ravel() for each in np.meshgrid(corners, corners))
        known = convert(self.crs, "WGS84", x + self.origin[0], y + self.origin[1])[:, :2]
        known[:, 0] = np.unwrap(known[:, 0], period=360)

        def terms(x, y):
            return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)

        degrees = terms(east / 1e3, north / 1e3) @ np.linalg.lstsq(terms(x / 1e3, y / 1e3), known, rcond=None)[0]
        return earth_fixed(degrees[..., 0], degrees[..., 1], self.heights(east, north))

    def centres(self, path):
        """Metres east and north of each pixel of a raster in the same CRS."""
        dataset = gdal.Open(str(path))
        left, width, _, top, _, height = dataset.GetGeoTransform()
        rows, columns = np.indices((dataset.RasterYSize, dataset.RasterXSize)) + 0.5
        return left + columns * width - self.origin[0], top + rows * height - self.origin[1]

    def beta_nought(self, orbit, gamma=lambda east, north: 0.1, step=10.0):
        """Small facets scatter in proportion to the area that they show the sensor. Cast shadow is not drawn."""
        steps = np.arange(-1.2 * self.reach, 1.2 * self.reach, step)
        east, north = np.meshgrid(steps, steps)
        places = self.places(east, north)
        lines, samples, sight = orbit.look(places)
        normals = np.cross(np.gradient(places, axis=1), np.gradient(places, axis=0))
        power = gamma(east, north) * np.maximum((normals * sight).sum(-1), 0) / np.linalg.norm(sight, axis=-1)
        lines, samples, power = (
            ndimage.zoom(each, 5, order=1, grid_mode=True, mode="nearest") for each in (lines, samples, power / 25)
        )
        image, size = 0, orbit.size
        for top, left in np.ndindex(2, 2):  # each facet is shared among four pixels
            weights = power * abs(1 - top - lines % 1) * abs(1 - left - samples % 1)
            rows, columns = (
                np.clip(np.floor(each) + 1, 0, size + 1).astype(int) for each in (lines + top, samples + left)
            )
            sums = np.bincount((rows * (size + 2) + columns).ravel(), weights.ravel(), (size + 2) ** 2)
            image += sums.reshape(size + 2, -1)[1:-1, 1:-1]
        line_metres = np.linalg.norm(np.diff(earth_fixed(*orbit.grid[:2, 11:13], 0), axis=0)) / np.diff(
            orbit.grid[2, 11:13]
        )
        return image / (line_metres * orbit.spacing * np.sin(orbit.incidence(np.arange(orbit.size))))


def real_product(data, start, folder):
    """A shared product's metadata, unpacked. Returns its folder."""
    with zipfile.ZipFile(next((data / "products").glob(f"{start}*"))) as archive:
        archive.extractall(folder)
    return next(folder.glob(f"{start}*"))


def listed(path, *tags):
    """The numbers in each element of these names, read without an XML parser."""
    text = path.read_text()
    return [
        [np.array(found.split(), float) for found in re.findall(rf"<{tag}(?: [^>]*)?>([^<]*)<", text)] for tag in tags
    ]


def sea(folder, size, level, correlation=0.45, pattern=1):
    """PRODUCT and DEM of even ground at σ⁰ = `level` times `pattern`, with 4.4 looks and noise of about −24 dB."""
    orbit = Pass(size)
    gains, speckle = (
        orbit.sigma_gains(),
        speckle_field(Window(0, 0, size, size), Speckle(4.4, correlation, correlation), 1),
    )
    noise = 0.004 * gains.mean() ** 2
    numbers = np.sqrt((level * pattern * gains**2 + orbit.noise(noise)) * speckle)
    product = orbit.write(folder / "sea.SAFE", {"VH": numbers}, noise)
    return {
        "PRODUCT": product,
        "DEM": Land(tuple(orbit.centre), lambda east, _: 0 * east, size * 4).dem(folder / "dem.tif", 40),
    }


def false_alarms(folder, image, rate, algorithm="detecttargets"):
    """The share of the pixels that is marked, over the share that was asked for."""
    mask = read_raster(run(algorithm, INPUT=image, FALSE_ALARM=rate, OUTPUT=folder / "marked.tif")["OUTPUT"])
    return (mask == 1).sum() / (mask < 2).sum() / rate
