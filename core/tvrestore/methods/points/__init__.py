"""`points`: stars, beads or molecules, on smooth light."""
