"""The methods, usable without QGIS. Import them from `api`, for files, or from `arrays`.

Imports run down the folders: methods, shared, data, base.
"""

from .released_paths import install

install()
