"""This package turns finished episodes into figures, sentences, JSON and CSV.

`result` wraps one policy's episodes, and uses `statistics` for means and intervals. `ranking` orders results, `cases`
sets scenarios against each other, and `answer` and `cautions` put the findings into words. `summary` writes a
comparison as plain data, and `loading` reads that back. `logs`, `plans` and `standings` do the like for logs, plans and
benchmarks.
"""
