"""Tables that follow from a scenario's roads and stations alone."""
