"""Text tables: encodings, cells, headers and delimiters."""
