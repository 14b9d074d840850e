"""The Automatic method: an ensemble of networks and trees on edge-preserving multi-scale features.

`transform` stabilises the bands' variance, and `pyramid` extracts the features. `selection` weights the `learners` by
cross-validation, and `training` fits them. `rule` applies the result. Start reading at `training`.
"""
