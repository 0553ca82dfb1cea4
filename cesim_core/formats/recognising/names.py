"""What a file's name says, where its content cannot: whether it may hold a job's data."""

import re
from pathlib import PurePosixPath

from cesim_core.formats.unread import unread_by_name

# Pictures, documents, programs, and the files that only describe another.
_WITHOUT_DATA = (
    *(".png", ".jpg", ".jpeg", ".gif", ".svg", ".pdf", ".ps", ".ps.zip", ".pngw", ".covjson"),
    *(".html", ".htm", ".js", ".md", ".doc", ".docx", ".log", ".conf", ".ini", ".py", ".bak"),
    *(".prj", ".shx", ".cpg", ".qmd", ".hdr", ".lyr", ".tfw", ".ovr", ".aux.xml", ".dtd"),
)
_DOCUMENT = re.compile(r"(readme|licen[sc]e)(\.txt)?")
_DATABASES = (".db", ".sav", ".dbf")
_MEASURE = r"(mmi?|ii|pg[av]|psa[\dp]+)"
# ShakeMap makes these from the same data as its grid and its station list.
_SHAKEMAP_PRODUCT = re.compile(
    r"shake_(result|data)\.hdf|.*\.sav|attenuation_curves\.json|info\.xml|(metadata|tvguide)\.\w+"
    r"|grid\.xyz(\.zip)?|stationlist\.txt|(raster|shape|hazus)\.zip|\w+_regression\.json"
    rf"|{_MEASURE}(_mean|_std)?\.flt|cont_{_MEASURE}\.\w+"
    r"|(shakemap|stations|epicenter|overlay|fault|(polygons?|contours?)\w*|[a-z]{0,2}\d{4}\w*)\.km[lz]"
)


def has_no_data(name: str) -> bool:
    last = _last_part(name)
    return last.startswith(".") or last.endswith(_WITHOUT_DATA) or bool(_DOCUMENT.fullmatch(last))


def is_never_read(name: str) -> bool:
    """Return whether a file in a folder need not even be opened, because of its name alone."""
    return has_no_data(name) or name.lower().endswith(_DATABASES) or bool(unread_by_name(name))


def is_shakemap_product(name: str) -> bool:
    return bool(_SHAKEMAP_PRODUCT.fullmatch(_last_part(name)))


def _last_part(name: str) -> str:
    return PurePosixPath(name.lower().replace("\\", "/")).name
