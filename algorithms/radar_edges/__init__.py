"""The toolbox group “Radar edges”."""
