"""How classification and label filters fare as noise grows."""
