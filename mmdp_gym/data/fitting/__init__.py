"""From trips to a scenario's demand, days, stations and fleet."""
