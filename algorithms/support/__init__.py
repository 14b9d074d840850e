"""The toolbox group “Support”."""
