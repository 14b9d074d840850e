"""The toolbox group “Map change”."""
