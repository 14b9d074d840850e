"""The toolbox group “Assess accuracy”."""
