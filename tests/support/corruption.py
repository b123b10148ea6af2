"""Seeded damage to files, for the property tests of every reader."""

import random
import warnings

import polars as pl

from pygrav.errors import PygravError, PygravWarning
from pygrav.formats.batch import ReadOptions
from pygrav.formats.source import Source
from pygrav.lake.schema import TRACKING

_JUNK = [b"nan", b"inf", b"-", b"1e999", b"9" * 25, b"\0", b"\xff\xfe", b"\n", b'"', b"*****", b" "]


def damaged(data, *, count=60, seed=0):
    """Yield (what was done, bytes): copies of `data` cut, overwritten, spliced and shuffled."""
    rng = random.Random(seed)
    lines = data.splitlines(keepends=True)
    for case in range(count):
        # Headers are short but decide the most, so they get a third of the damage.
        at = rng.randrange(min(len(data), 1500) if rng.random() < 1 / 3 else len(data))
        junk, line = rng.choice(_JUNK), rng.randrange(len(lines))
        before, after = b"".join(lines[:line]), b"".join(lines[line + 1 :])
        noise = rng.randbytes(rng.choice([1, 1, 4, 40]))
        yield [
            (f"cut at byte {at}", data[:at]),
            (f"{noise!r} over byte {at}", data[:at] + noise + data[at + len(noise) :]),
            (f"{junk!r} over byte {at}", data[:at] + junk + data[at + len(junk) :]),
            (f"{junk!r} put in at byte {at}", data[:at] + junk + data[at:]),
            (f"bytes lost at {at}", data[:at] + data[at + rng.choice([1, 3, 200]) :]),
            (f"line {line + 1} lost", before + after),
            (f"line {line + 1} doubled", before + 2 * lines[line] + after),
            (f"line {line + 1} moved last", before + after + lines[line]),
        ][case % 8]


def check_survives(read, data, *, count=60, seed=0):
    """`read(bytes)` returns or raises PygravError, with no warning but ours. Counts refusals."""
    refusals = 0
    for what, content in damaged(data, count=count, seed=seed):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", PygravWarning)
                read(content)
        except PygravError:
            refusals += 1
        except BaseException as error:  # a Rust panic is no Exception
            raise AssertionError(f"{what} (seed {seed}): {error!r}") from error
    return refusals


def check_reader(reader, data, *, name="sample", options=None, count=60, seed=0):
    """A tracking reader module turns damaged `data` into storable rows or a clear error."""

    def read(content):
        source = Source(name, content)
        if not reader.recognises(source):
            raise PygravError(f"{name}: not recognised")
        for batch in reader.read(source, options or ReadOptions()):
            rows = batch.frame.with_columns(source=pl.lit(name))
            if batch.table == "ranging":  # a plain table leaves the pair to --satellite
                rows = rows.with_columns(partner=pl.lit("other"))
            TRACKING[batch.table].conform(rows, name)

    read(data)
    assert check_survives(read, data, count=count, seed=seed) > 0, "no damage was ever noticed"
