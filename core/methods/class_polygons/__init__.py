"""A class map as polygons with a minimum mapping unit. Start reading at `workflow`."""
