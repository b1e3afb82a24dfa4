"""Which pixels are measurements of the scene."""
