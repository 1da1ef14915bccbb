"""Matching and transportation. They know nothing of environments or QUBOs."""
