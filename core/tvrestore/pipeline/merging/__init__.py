"""Several frames of one scene become one exposure, which is then restored as any other is."""
