"""How to write functions that equations may not hold, in terms of those that they may."""

_SATURATION = "use an input's range, which clips it, or `saturations`, which stop a state at a limit"
_REWRITES = {
    "ln": "write log(x)",
    "log2": "write log(x)/0.693147180559945",
    "log10": "write log(x)/2.302585092994046",
    "log1p": "write log(1 + x)",
    "expm1": "write exp(x) - 1",
    "cbrt": "for x > 0, write exp(log(x)/3)",
    "pow power": "write x**2, or for x > 0 and any exponent, exp(a*log(x))",
    "square": "write x**2",
    "hypot": "write sqrt(x**2 + y**2)",
    "sinh": "write (exp(x) - exp(-x))/2",
    "cosh": "write (exp(x) + exp(-x))/2",
    "sigmoid expit logistic": "write 1/(1 + exp(-x))",
    "cot": "write cos(x)/sin(x)",
    "sec": "write 1/cos(x)",
    "csc": "write 1/sin(x)",
    "arctan": "write atan(x)",
    "atan2 arctan2": "for x > 0, write atan(y/x)",
    "asin arcsin": "write atan(x/sqrt(1 - x**2))",
    "acos arccos": "write pi/2 - atan(x/sqrt(1 - x**2))",
    "asinh arcsinh": "write log(x + sqrt(x**2 + 1))",
    "acosh arccosh": "write log(x + sqrt(x**2 - 1))",
    "atanh arctanh": "write log((1 + x)/(1 - x))/2",
    "abs fabs": "write x or -x if its sign is known, or else the smooth stand-in sqrt(x**2 + 0.0001)",
    "sign sgn": "write the smooth stand-in tanh(100*x)",
    "heaviside step": "write the smooth stand-in (1 + tanh(100*x))/2",
    "min max minimum maximum relu clip clamp sat": _SATURATION,
}


def rewrite_of(function: str) -> str:
    """A clause to end an error with, or nothing."""
    ways = (way for names, way in _REWRITES.items() if function.lower() in names.split())
    return next((f". In place of {function}, {way}" for way in ways), "")
