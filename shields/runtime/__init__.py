"""The compiled shield: a checked certificate as float tables, and the code that reads them."""
