"""This package handles geography: `places` reads and projects points, and `zones` does the same for polygons."""
