"""The toolbox group “Detect objects”."""
