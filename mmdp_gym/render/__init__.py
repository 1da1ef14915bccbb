"""Drawing with pygame. Nothing else in the package imports this until a picture is asked for."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # it would land in standard output
