"""The older methods that the papers compare with."""
