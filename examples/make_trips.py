"""Write synthetic-trips.csv, with three weeks of invented trips in an invented town. The tutorials import that file.

The town lies in the open Atlantic, so that nobody takes it for a real place. On weekdays, most people ride from the
homes to the offices in the morning, and back in the evening. Weekends are quieter.
"""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2026-03-02", "2026-03-22")
SOUTH_WEST_CORNER = np.array([45.0, -30.0])  # latitude and longitude
METRES_PER_DEGREE = np.array([111_100, 78_800])
# Each district is given by its centre, in metres north and east of the corner.
HOMES, OFFICES, MARKET = (500, 500), (1300, 1700), (1400, 600)
DISTRICT_SPREAD_M = 170
# A flow has its origin and destination, the mean and spread of its hour, and its trips on a weekday and a weekend day.
FLOWS = [
    (HOMES, OFFICES, 8.0, 1.0, 40, 5),
    (OFFICES, HOMES, 17.0, 1.2, 40, 5),
    (HOMES, MARKET, 12.0, 2.5, 20, 30),
    (MARKET, HOMES, 15.0, 2.5, 20, 30),
]

rng = np.random.default_rng(0)


def places_in(district, count):
    """Draw places around a district's centre, and return their latitudes and their longitudes."""
    metres = rng.normal(district, DISTRICT_SPREAD_M, (count, 2))
    return (SOUTH_WEST_CORNER + metres / METRES_PER_DEGREE).round(5).T


parts = []
for day in DAYS:
    for origin, destination, hour, spread_h, on_weekday, on_weekend in FLOWS:
        count = rng.poisson(on_weekday if day.weekday() < 5 else on_weekend)
        seconds = (3600 * rng.normal(hour, spread_h, count)).clip(0, 86_399).round()
        part = pd.DataFrame({"started_at": day + pd.to_timedelta(seconds, unit="s")})
        part["start_lat"], part["start_lon"] = places_in(origin, count)
        part["end_lat"], part["end_lon"] = places_in(destination, count)
        parts.append(part)

trips = pd.concat(parts).sort_values("started_at", kind="stable")
trips.to_csv("synthetic-trips.csv", index=False)
print(f"Wrote {len(trips):,} invented trips on {len(DAYS)} days to synthetic-trips.csv")
