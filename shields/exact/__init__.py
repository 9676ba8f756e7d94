"""The trusted base: what a certificate says and how it is checked. Standard library only, no floats."""
