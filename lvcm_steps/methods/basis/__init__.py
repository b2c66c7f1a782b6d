"""`gee`, `wls` and `penalized`: estimating equations on curves expanded in a basis."""
