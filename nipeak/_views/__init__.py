"""Tables, figures and the report: each reads a `Record` and changes nothing."""
