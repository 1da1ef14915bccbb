"""Record types for compiled code. A class names and documents the fields, and `dtype_of` lays them out for numpy."""

from typing import Annotated, Any, get_type_hints

import numpy as np

Float = Annotated[float, "f8"]
Float32 = Annotated[float, "f4"]
Int = Annotated[int, "i8"]
Int32 = Annotated[int, "i4"]
Int16 = Annotated[int, "i2"]
Bits = Annotated[Any, "u8"]
Flag = Annotated[bool, "b1"]


def dtype_of(record: type) -> np.dtype[Any]:
    fields = get_type_hints(record, include_extras=True)
    return np.dtype([(name, kind.__metadata__[0]) for name, kind in fields.items()], align=True)
