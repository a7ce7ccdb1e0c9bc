"""The HTML reports on a section and on a study, which `page` renders."""
