"""The patches of a class map, with a minimum mapping unit, as a raster and as polygons."""
