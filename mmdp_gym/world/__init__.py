"""What a scenario is made of: roads, demand, fleet and rules."""
