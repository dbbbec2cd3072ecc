"""What each figure, table and headline shows, as plain data for the renderers in `report`.

Nothing here changes a figure's value. Sizes, spacings and limits on what is shown were chosen by
eye, unless a comment gives another source.
"""
