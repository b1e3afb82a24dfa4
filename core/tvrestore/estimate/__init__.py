"""What an image tells of its own noise, blur, outliers and motion."""
