"""All that bends Numba: compiling, its cache, records, lanes, and calls between compiled parts."""
