"""What a time stamp means. No module outside this folder converts zones or cuts at midnight.

`inference` makes the `Timeline` of a table's rows, from their `hours` and any of the `calendars`.
"""
