"""From a file or an array to a checked table of numbers: readers, layouts, transforms and splits."""
