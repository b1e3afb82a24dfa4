"""What the user should be told of a result. Nothing here changes a pixel."""
