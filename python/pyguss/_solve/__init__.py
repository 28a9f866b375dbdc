"""From a `Problem` to a `Selection`."""
