"""The methods, usable without QGIS. Each package has workflows on files, models on arrays, and kernels."""
