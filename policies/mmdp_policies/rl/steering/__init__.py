"""Agents that act every few minutes, on any town, and the dispatchers that carry their actions out."""
