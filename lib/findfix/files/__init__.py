"""Opens users' text files, tables and logs. What they mean is for `findfix.readers`."""
