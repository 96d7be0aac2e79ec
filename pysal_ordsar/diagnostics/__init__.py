"""Tools for questioning W: ratios, the W(a) family, starts, implied correlation."""
