"""What repeated runs and the data say of a simulator. See docs/methods/checks.md."""
