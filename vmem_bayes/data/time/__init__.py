"""What a time stamp means: exchanges, their calendars, and the spacing of rows."""
