"""Private. What the page and `lodempc commission` share: calibration, the review of a fit, and editing the file."""
