import os
_K = dict((a, float(b)) for a, b in (p.split("=") for p in os.environ.get("K", "").split(",") if p))
def K(name, default):
    return _K.get(name, default)
