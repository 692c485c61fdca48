"""Text, tables, maps and pages, written as files for people and for other programs."""
