"""Finding, measuring and editing regions."""
