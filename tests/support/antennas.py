"""Made-up ANTEX files."""


def _line(text, name):
    return f"{text:<60}{name}\n"


def antenna(serial, offsets, variations, *, start=1990, until=None):
    """One entry: for L1 and L2 an offset and the variations at 0°, 7° and 14°, in millimetres."""
    text = _line("", "START OF ANTENNA") + _line(f"{'BLOCK IIA':<20}{serial}", "TYPE / SERIAL NO")
    text += _line("     0.0  14.0   7.0", "ZEN1 / ZEN2 / DZEN")
    for year, name in ((start, "VALID FROM"), (until, "VALID UNTIL")):
        text += _line(f"{year:6}     1     1     0     0    0.0000000", name) if year else ""
    for band, offset, variation in zip(("G01", "G02"), offsets, variations, strict=True):
        for kind, factor in (("FREQUENCY", 1), ("FREQ RMS", 0.01)):
            text += _line(f"   {band}", f"START OF {kind}")
            text += _line("".join(f"{factor * v:10.2f}" for v in offset), "NORTH / EAST / UP")
            text += "   NOAZI" + "".join(f"{factor * v:8.2f}" for v in variation) + "\n"
            text += _line(f"   {band}", f"END OF {kind}")
    return text + _line("", "END OF ANTENNA")


def antex(*antennas):
    head = _line("     1.4            M", "ANTEX VERSION / SYST") + _line("", "END OF HEADER")
    return head + "".join(antennas)
