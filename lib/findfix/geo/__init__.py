"""Points, polygons and grids."""
