"""Terminal, CSV and HTML views of a result, and the dashboard."""
