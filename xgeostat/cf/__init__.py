"""The only reader and writer of CF metadata and files."""
