"""Private. Reads the logs that people have: text, workbooks, historians' exports and bags."""
