"""The command's analysis, and the files that it writes."""
