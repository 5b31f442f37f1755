"""From a `Study` to a `Record`."""
