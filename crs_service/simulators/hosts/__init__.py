"""The programs that load and call a function, one for each language."""
