"""The rules among which `auto` picks."""
