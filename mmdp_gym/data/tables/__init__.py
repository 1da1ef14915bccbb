"""This package reads any file of rows as a header and columns of text, and recognises what the columns mean.

`sources` opens a path, which may be compressed or an archive. `formats` looks at the first bytes of each file and picks
a reader from `delimited`, `binary`, `layers` or `records`. Every reader yields the `Table` that `table` defines. The
caller then finds its columns with `columns`, and converts their cells with `numbers`.
"""
