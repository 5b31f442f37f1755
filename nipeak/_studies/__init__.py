"""Turn each kind of input into one `Study`, ready for inference."""
