"""What is wrong with a day's data: bad readings, jumps of a bias, noise, and instruments that disagree."""
