"""``ppo-any`` is a small network that adjusts the numbers of the policy ``cover`` as the day goes, in any town."""
