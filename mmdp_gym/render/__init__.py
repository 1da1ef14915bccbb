"""This package draws episodes with pygame. It is only imported once a picture is asked for.

`frame` draws one frame: the static `background` of the map, the fleet and the customers on it, and the side `panel`.
All of these take their colours and symbols from `theme`. `animation` produces the frames between two decisions, and
plays them in a `window`.
"""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # pygame would greet the user on standard output
