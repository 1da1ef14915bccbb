"""The one simulation kernel, and the tables and state that it runs on."""
