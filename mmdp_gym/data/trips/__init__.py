"""This package reads trip files of any format and schema into one list of start times and places.

`reading` goes through the files, and gives each table to a `TripTable` from `trip_table`. That class gets its times
from `time_columns`, which parses cells with `times`, and its counts and request times from `row_meanings`.
`column_choice` decides between columns that could mean the same, and `durations` finds how long the rides took.
`reading` then joins the tables, drops the unusable rows and the `duplicates`, and adds the warnings of `plausibility`.
"""
