"""A controller behind HTTP. It needs the ``serve`` extra."""
