"""The pages of the workbench. Each reads and changes the study, and knows no other page."""
