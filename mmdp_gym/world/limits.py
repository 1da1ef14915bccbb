"""This module sets the largest inputs that are accepted. Each limit is checked before the memory is allocated."""

MAX_NODES = 500_000
MAX_EDGES = 2_000_000
MAX_VEHICLES = 20_000
MAX_STATIONS = 5_000
MAX_NODE_STATION_PAIRS = 100_000_000
MAX_REQUESTS = 50_000_000  # summed over all episodes that run side by side
MAX_HORIZON_S = 366 * 86_400
MAX_AMOUNT = 1e12  # for a price or a boarding time, which keeps their sums and squares far from overflow
MAX_ROWS = 30_000_000  # summed over all trip files of one import
MAX_WHOLE_BYTES = 2_000_000_000  # for a file that must be read whole, such as JSON or XML
