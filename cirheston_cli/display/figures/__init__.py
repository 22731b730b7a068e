"""What all figures share: their page, their scales, and the look of each scheme."""
