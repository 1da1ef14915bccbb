"""These modules load agents, our own and those of other frameworks, and make policies of them."""
