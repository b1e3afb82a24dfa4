"""Several frames of one scene become one picture with a map of its variance, which is then restored."""
