"""The .prj file of a shapefile: well-known text, or ArcInfo's older list of keywords and parameters."""

import contextlib
import re
import warnings

# PROJ's name for each of ArcInfo's projections, and for its parameters in their order.
_CONIC = "lat_1 lat_2 lon_0 lat_0 x_0 y_0"
_PROJECTIONS = {
    "ALBERS": ("aea", _CONIC),
    "LAMBERT": ("lcc", _CONIC),
    "EQUIDISTANT_CONIC": ("eqdc", _CONIC),
    "LAMBERT_AZIMUTHAL": ("laea", "lon_0 lat_0 x_0 y_0"),
    "POLYCONIC": ("poly", "lon_0 lat_0 x_0 y_0"),
    "TRANSVERSE": ("tmerc", "k_0 lon_0 lat_0 x_0 y_0"),
    "MERCATOR": ("merc", "lon_0 lat_ts x_0 y_0"),
    "POLAR": ("stere", "lon_0 lat_ts x_0 y_0"),
}
_BRITISH_GRID = ("BRITISH_NATIONAL_GRID", "GREATBRITAIN_GRID", "GREATBRITIAN_GRID")
_DATUMS = {"NAD27": "datum=NAD27", "NAD83": "datum=NAD83", "WGS84": "datum=WGS84", "WGS72": "ellps=WGS72"}
_DATUMS |= {"EUR": "ellps=intl", "ED50": "ellps=intl", "GDA94": "ellps=GRS80"}
_SPHEROIDS = {
    "CLARKE1866": "clrk66",
    "GRS80": "GRS80",
    "GRS1980": "GRS80",
    "AIRY": "airy",
    "BESSEL": "bessel",
}
_SPHEROIDS |= dict.fromkeys(("INT1909", "INTERNATIONAL1909"), "intl")
_SPHEROIDS |= dict.fromkeys(("KRASOVSKY", "KRASSOVSKY", "KRASSOWSKY"), "krass")
_RENUMBERED = {407: 10408, 3104: 4454, 4100: 15302, 5300: 15301}  # state planes that EPSG corrected
_METRES = {"METERS": 1.0, "FEET": 1200 / 3937}


def read_prj(content: bytes) -> str | None:
    """One that cannot be read counts as none, so that only coordinates in degrees are accepted."""
    import pyproj

    text = content.decode("utf-8-sig", errors="replace").strip("\0\x1a \r\n\t")
    with contextlib.suppress(pyproj.exceptions.CRSError, LookupError, ValueError, ZeroDivisionError):
        if re.search(r"(?im)^\s*projection\s", text):
            return pyproj.CRS.from_proj4(_from_arcinfo(text)).to_wkt()
        wkt = text[: text.rfind("]") + 1] or text.replace("(", "[").replace(")", "]")
        return wkt if pyproj.CRS.from_wkt(wkt) else None
    return None


def _from_arcinfo(text: str) -> str:
    head, _, tail = re.sub(r"/\*.*", "", text.upper()).partition("PARAMETERS")
    keys = {words[0]: words[1] for words in map(str.split, head.splitlines()) if len(words) > 1}
    values = [_number(line) for line in tail.splitlines()[1:] if line.strip() not in ("", "END")]
    earth = _DATUMS.get(keys.get("DATUM", "")) or f"ellps={_SPHEROIDS.get(keys.get('SPHEROID', ''), 'WGS84')}"
    if keys["PROJECTION"] == "GEOGRAPHIC":
        if keys.get("UNITS", "DD") != "DD":
            raise ValueError("not decimal degrees")
        return f"+proj=longlat +{earth}"
    terms = _terms(keys, values)
    # Any other unit is given as so many to the metre.
    units = keys.get("UNITS", "METERS")
    terms["to_meter"] = metres = _METRES.get(units) or 1 / float(units)
    for origin, shift in (("x_0", "XSHIFT"), ("y_0", "YSHIFT")):
        terms[origin] = float(terms.get(origin, 0)) + metres * float(keys.get(shift, 0))
    if keys["PROJECTION"] in _BRITISH_GRID:
        earth = "ellps=airy"
    return " ".join(
        [*(f"+{name}" if value is None else f"+{name}={value}" for name, value in terms.items()), f"+{earth}"]
    )


def _terms(keys: dict[str, str], values: list[float]) -> dict[str, str | float]:
    name = keys["PROJECTION"]
    if name == "UTM":
        zone = int(keys.get("ZONE", 0))
        if not zone:  # it is that of a place
            zone = int((values[0] + 186) // 6) * (-1 if values[1] < 0 else 1)
        # The south has either a negative zone or a shift, and is only moved once.
        north = 1e7 if zone < 0 and not float(keys.get("YSHIFT", 0)) else 0
        return {"proj": "tmerc", "lon_0": 6 * abs(zone) - 183, "k_0": 0.9996, "x_0": 5e5, "y_0": north}
    if name in _BRITISH_GRID:
        return _of_conversion(19916, "British")
    if name == "STATEPLANE":
        # EPSG numbers the zones of 1927 as 10,000 + FIPS, and those of 1983 as 30 more.
        fips = int(keys["FIPSZONE"])
        if keys.get("DATUM") == "NAD27":
            return _of_conversion(_RENUMBERED.get(fips, fips + 10_000), "CS27|zone")
        return _of_conversion(fips + 10_030, "CS83")
    if name == "EQUIDISTANT_CONIC":  # the first is the number of standard parallels
        values = [values[1], *values[1:]] if values[0] == 1 else values[1:]
    if name == "LAMBERT_AZIMUTHAL" and len(values) == 5:  # the first is the sphere's radius
        values = values[1:]
    proj, names = _PROJECTIONS[name]
    terms: dict[str, str | float] = {"proj": proj, **dict(zip(names.split(), values, strict=False))}
    if name == "POLAR":
        terms["lat_0"] = 90 if values[1] > 0 else -90
    return terms


def _of_conversion(code: int, named: str) -> dict[str, str | float]:
    import pyproj

    conversion = pyproj.crs.CoordinateOperation.from_epsg(code)
    if not re.search(named, conversion.name):
        raise LookupError(code)
    with warnings.catch_warnings(action="ignore"):  # that a datum would be lost, and it is given apart
        terms = pyproj.crs.ProjectedCRS(conversion).to_dict()
    return {
        name: value
        for name, value in terms.items()
        if name not in ("datum", "ellps", "units", "type", "no_defs")
    }


def _number(line: str) -> float:
    """An angle is in degrees, minutes and seconds."""
    words = line.split()
    size = sum(abs(float(word)) / 60**place for place, word in enumerate(words))
    return -size if words[0].startswith("-") else size
