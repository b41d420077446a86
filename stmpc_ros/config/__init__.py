"""Parameters: the schema, and how files and overrides become settings."""
