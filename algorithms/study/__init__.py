"""The toolbox group “Study and simulate”."""
