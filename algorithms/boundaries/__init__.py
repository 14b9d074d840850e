"""The toolbox group “Find edges and boundaries”."""
