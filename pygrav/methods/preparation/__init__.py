"""What the methods read from the lake: observations screened, corrected and resampled."""
