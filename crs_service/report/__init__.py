"""Renderers of a result: the terminal, figure files, the page, the dashboard and exports."""
