"""Results for other programs and for people: tables, images, figures and reports."""
