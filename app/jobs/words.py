"""Text search: every word must be found, whatever its case and accents."""

import unicodedata
from collections.abc import Iterable

MAX_CHARACTERS = 2000  # Redis holds this much of each job's text at most.
# Letters that Unicode does not split into a plain one and an accent.
_PLAIN = str.maketrans("ıøłđ", "iold")


def searchable(texts: Iterable[str | None]) -> str:
    """Return the texts as one, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", " ".join(filter(None, texts)).casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.translate(_PLAIN)[:MAX_CHARACTERS]


def search_words(search: str) -> list[str]:
    return searchable([search]).split()
