"""The Automatic method: an ensemble of networks and trees on edge-preserving multi-scale features.

`transform` stabilises the bands' variance, and `pyramid` extracts the features. `selection` weights the `learners` by
cross-validation, and `training` fits them. `rule` applies the result, with `scoring` for the probabilities and
`novelty` for the inlier score. `Classifier.classify` in shared/supervised/mapping.py makes labels and confidence of
those. Start reading at `training`.
"""
