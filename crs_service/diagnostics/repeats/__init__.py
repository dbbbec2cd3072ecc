"""What repeated runs say of a simulator. `runner/checks` makes them. See docs/methods/checks.md."""
