"""An ENVI header's "map info" and "coordinate system string", as GDAL understands them."""

import math
import re
from contextlib import suppress

from napari_onmf.core.diagnostics import note
from napari_onmf.core.georeference import GeoKeys, Georeference, keys_of_epsg, keys_of_wkt
from napari_onmf.io.cubes.envi.header import EnviHeader

# For each datum, by ENVI's name and by ESRI's: the EPSG code of its degrees, the code before that
# of its first northern UTM zone, and its number of zones.
_DATUMS = {
    ("wgs84", "wgs1984"): (4326, 32600, 60),
    ("northamerica1983", "northamerican1983", "nad1983"): (4269, 26900, 23),
    ("northamerica1927", "northamerican1927", "nad1927"): (4267, 26700, 22),
}
_ESRI_UTM = re.compile(r'PROJCS\["(\w+?)_UTM_Zone_(\d{1,2})([NS])"')
_ESRI_DEGREES = re.compile(r'GEOGCS\["GCS_(\w+)"')
_OWN_CODE = re.compile(r'AUTHORITY\["EPSG",\s*"?(\d{4,5})"?\]\s*\]$')


def georeference(header: EnviHeader, notes: list[str]) -> Georeference | None:
    """Return where the header puts the cube on a map, or None if it does not."""
    items = header.items("map info")
    if not items or items[0].lower().startswith("pixel"):
        return None
    keys = _keys(items, " ".join(header.entries.get("coordinate system string", "").split()))
    if not keys and items[0].lower().startswith("arbitrary"):
        return None
    with suppress(ValueError):
        return Georeference(_transform(items), keys)
    told = "The header's map info cannot be read, so exported regions will not lie on a map."
    notes.append(note("map_unreadable", told))
    return None


def _transform(items: list[str]) -> tuple[float, ...]:
    # The pixel that is tied to the map is counted from 1, at the image's top left corner.
    column, row, x, y, width, height = map(float, items[1:7])
    left, top = x - (column - 1) * width, y + (row - 1) * height
    degrees = float(_named(items, "rotation") or 0)
    if abs(degrees) == 180:  # GDAL's way to say that south is up
        return width, 0.0, left, 0.0, height, top
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return cos * width, sin * width, left, sin * height, -cos * height, top


def _keys(items: list[str], text: str) -> GeoKeys:
    if found := _OWN_CODE.search(text):
        if text.startswith(("PROJCS", "GEOGCS")) and int(found[1]) < 32767:
            return keys_of_epsg(int(found[1]), text.startswith("GEOGCS"))
    elif found := _ESRI_UTM.match(text):
        return _known(found[1], found[2], found[3]) or keys_of_wkt(text)
    elif found := _ESRI_DEGREES.match(text):
        return _known(found[1]) or keys_of_wkt(text)
    if text:
        return keys_of_wkt(text)
    projection, unit = items[0].lower(), _named(items, "units").lower()
    if projection == "utm" and len(items) > 9 and unit in ("", "meters"):
        return _known(items[9], items[7], items[8])
    if projection.startswith("geographic") and len(items) > 7 and unit in ("", "degrees"):
        return _known(items[7])
    return ()


def _known(datum: str, zone: str = "", hemisphere: str = "") -> GeoKeys:
    """Return the keys of degrees or a UTM zone on a common datum, or none."""
    name = re.sub(r"[\W_]", "", datum.lower())
    for names, (degrees, before, zones) in _DATUMS.items():
        if name in names and not zone:
            return keys_of_epsg(degrees, True)
        if name in names and zone.isdecimal() and 1 <= int(zone) <= zones:
            south = hemisphere.lower() in ("s", "south")
            if zones == 60 or not south:
                return keys_of_epsg(before + int(zone) + (100 if south else 0), False)
    return ()


def _named(items: list[str], name: str) -> str:
    return next((i[len(name) :].strip(" =") for i in items if i.lower().startswith(name)), "")
