"""What each figure, table and headline shows, as plain data for the renderers in `report`."""
