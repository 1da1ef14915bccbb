"""Declare the records that compiled code keeps in NumPy's structured arrays.

A record is a class that is never instantiated. It names and documents the fields, with the types below, and `dtype_of`
turns it into a dtype. Compiled code reads a field as ``record.name``, and Python as ``record["name"]``.
"""

from functools import cache
from typing import Annotated, get_type_hints

import numpy as np

Float = Annotated[float, "f8"]
Float32 = Annotated[float, "f4"]
Int = Annotated[int, "i8"]
Int32 = Annotated[int, "i4"]
Int16 = Annotated[int, "i2"]
Bits = Annotated[np.uint64, "u8"]
Flag = Annotated[bool, "b1"]


@cache
def dtype_of(record: type) -> np.dtype[np.void]:
    """Return the aligned dtype of a record class, with the fields in their declared order."""
    fields = get_type_hints(record, include_extras=True)
    return np.dtype([(name, kind.__metadata__[0]) for name, kind in fields.items()], align=True)
