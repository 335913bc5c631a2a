"""From files and tables to checked, dated and scaled series."""
