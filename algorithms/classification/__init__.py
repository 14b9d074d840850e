"""The toolbox group “Map land cover”."""
