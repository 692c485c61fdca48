"""Tables, maps and rasters, read from files and from other libraries' objects."""
