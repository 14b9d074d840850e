"""The toolbox: one file an algorithm, one folder a group, and the parts that they share."""
