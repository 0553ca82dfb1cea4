"""How a calibration's file is known. `priors/calibration/file.py` reads and writes it."""

HEADER = "cesim-calibration.json"


def is_calibration(data: bytes) -> bool:
    """Return whether this is a zip whose first member, named from byte 30 on, is the header."""
    return data.startswith(b"PK\x03\x04") and data.startswith(HEADER.encode(), 30)
