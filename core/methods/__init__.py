"""One folder for each subject, with the workflows that the toolbox calls."""
