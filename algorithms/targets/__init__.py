"""The toolbox group “Targets and anomalies”."""
