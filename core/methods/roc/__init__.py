"""ROC analysis: the exact ROC curve and AUC of a detector's scores against a reference."""
