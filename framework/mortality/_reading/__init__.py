"""Life tables, improvement scales and experience, from the files that they come in."""
