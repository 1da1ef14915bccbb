"""Reading trip files."""
