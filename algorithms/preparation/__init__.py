"""The toolbox group “Prepare imagery”."""
