"""Closed loops in the textbook world."""

import numpy as np
from support.scenarios import TEXTBOOK

import pygrav

PAIR = ["grace-a", "grace-b"]


def solve(lake, method, degree, satellites=None, **options):
    satellites = satellites or (PAIR if "-" in method else "champ")
    options = {"solver": "pcg", **TEXTBOOK, **options}
    return pygrav.recover(lake, method=method, satellites=satellites, degree=degree, **options)


def error(result):
    """The geoid error (m) of a recovery against EGM96."""
    model = result.model
    return model.radius * np.linalg.norm(
        model.vector - pygrav.load_model("EGM96").resized(model.degree).vector
    )


def formal_error(result):
    return result.model.radius * np.linalg.norm([result.model.sigma_c, result.model.sigma_s])


def difference(one, other):
    return one.radius * np.linalg.norm(one.vector - other.vector)


def altered(lake, folder, change, table="orbit", satellite="champ"):
    """A new lake in which `change` has been applied to one table of one satellite."""
    source, target = pygrav.Lake(lake), pygrav.Lake(folder, create=True)
    for name in ("orbit", "ranging", "acceleration", "attitude"):
        for owner in source.satellites(name):
            rows = source.read(name, owner)
            rows = change(rows) if (name, owner) == (table, satellite) else rows
            target.write(name, owner, rows, source="altered")
    return target
