"""Post-classification filters: majority, weighted majority and extended median."""
