"""Pictures of stained sections."""
