"""What `gee` and `wls` share: curves expanded in a basis, and the choice of each curve's size."""
