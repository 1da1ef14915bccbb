"""These are the field's baselines. Each matches the waiting customers optimally, and moves idle vehicles by a rule."""
