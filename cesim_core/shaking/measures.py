"""Intensity measures: their names, periods, units and file prefixes."""

import re
from dataclasses import dataclass

from cesim_core.errors import InputError

CM_S2_PER_G = 980.665

_SPECTRAL = re.compile(r"P?SA\(\s*(\d+\.?\d*|\.\d+)\s*S?\)")
# The periods at which correlation models treat the measures that have none of their own.
_NOMINAL_PERIOD_S = {"PGA": 0.01, "PGV": 1.0, "MMI": 1.0}


@dataclass(frozen=True)
class Measure:
    """PGA, PGV, MMI or SA(period). `name` is the canonical spelling."""

    name: str
    period_s: float

    @classmethod
    def parse(cls, text: str) -> "Measure":
        name = text.strip().upper()
        if name in _NOMINAL_PERIOD_S:
            return cls(name, _NOMINAL_PERIOD_S[name])
        if (match := _SPECTRAL.fullmatch(name)) and 0.01 <= (period := float(match[1])) <= 10:
            return cls(f"SA({period})", period)
        raise InputError(
            f"{text!r} is not an intensity measure. "
            "Use PGA, PGV, MMI or SA(T) with T from 0.01 to 10 s, such as SA(1.0)."
        )

    @property
    def is_spectral(self) -> bool:
        return self.name not in _NOMINAL_PERIOD_S

    @property
    def is_logarithmic(self) -> bool:
        """True if the Gaussian field is the natural log of the measure."""
        return self.name != "MMI"

    @property
    def units(self) -> str:
        return {"PGV": "cm/s", "MMI": "intensity"}.get(self.name, "g")

    @property
    def prefix(self) -> str:
        """The prefix of ShakeMap's file names, such as `pga` or `psa0p3`."""
        return f"psa{self.period_s}".replace(".", "p") if self.is_spectral else self.name.lower()
