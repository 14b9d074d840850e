"""Change between two dates, in optical or radar images."""
