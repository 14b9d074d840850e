"""The toolbox group “Noise”."""
