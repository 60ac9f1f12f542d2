"""Reading station tables: from bytes to cells of text, from text to numbers and times, and from rows to stations."""
