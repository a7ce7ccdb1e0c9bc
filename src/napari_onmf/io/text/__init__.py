"""Text files and delimited tables, however they were saved."""
