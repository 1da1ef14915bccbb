"""What the environments of this package and those built on them share."""
