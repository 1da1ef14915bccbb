"""The field's baselines: optimal matching for waiting customers, and a rule that moves the idle vehicles."""
