"""The toolbox group “Classification”."""
