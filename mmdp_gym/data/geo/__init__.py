"""Coordinates, projections and polygons."""
