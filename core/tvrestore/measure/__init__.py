"""What the user did not say, found from the image: noise, weight and blur."""
