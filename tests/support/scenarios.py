"""Small scenarios, as the dictionaries that `simulate` and `run` take."""

TEXTBOOK = {"background": "none", "earth_rotation": "uniform"}


def single(*, degree=8, days=0.25, step=30, **rest):
    return {
        "days": days,
        "step": step,
        "truth": {"model": "EGM96", "degree": degree},
        "forces": TEXTBOOK,
        "satellites": {"champ": {"altitude_km": 425, "inclination": 87.3}},
    } | rest


def pair(*, degree=8, days=0.25, step=10, drag_free=True, **rest):
    orbit = {"altitude_km": 500, "inclination": 89, "eccentricity": 0.004, "separation_km": 220}
    pairs = {"grace": orbit | {"drag_free": drag_free}}
    return single(degree=degree, days=days, step=step, satellites={}, pairs=pairs) | rest
