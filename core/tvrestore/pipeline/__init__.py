"""The steps of `restore` in order: prepare, plan, solve the tiles, report."""
