"""The toolbox: one folder for each group, one file for each algorithm, and the adapter that they share."""
