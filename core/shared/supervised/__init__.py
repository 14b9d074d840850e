"""The steps that all supervised classifiers share: sampling, model files, mapping, validation and reports."""
