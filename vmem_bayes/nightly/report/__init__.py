"""`report.html`: one file that opens offline. `page` gathers what it says, and `charts` draws."""
