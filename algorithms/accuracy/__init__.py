"""The toolbox group “Accuracy”."""
