"""Arguments, turned once into a checked `Problem`."""
