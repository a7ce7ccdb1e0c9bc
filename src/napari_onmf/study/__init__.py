"""The study: sections, all that the user has made of them, its history and its file. No Qt."""
