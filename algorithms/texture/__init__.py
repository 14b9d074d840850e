"""The toolbox group “Texture”."""
