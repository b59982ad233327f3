"""The methods that the forest is compared with."""
