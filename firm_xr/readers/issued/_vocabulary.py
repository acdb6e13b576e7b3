"""What warning services call their fields, and their words for levels and hazards.

A field is a named piece of text in a message, and its role is what it is for, such as "onset". The
option `columns` names the field for a role. Otherwise the names listed here are tried. To support
another service, add its names.
"""

from __future__ import annotations

import colorsys
import re
from functools import cache, lru_cache

from firm_xr.readers.issued._raw_warnings import field_key

# For each key of `columns`, the fields that may hold it, best first, as `field_key` spells them.
_FIELDS_BY_ROLE = {
    # `issue` is listed for both `sent` and `onset`. It is the onset only in a table that also has
    # `issuance`, as the Iowa Environmental Mesonet's do.
    "sent": "sent issuance issuetime issuedat issuedtime publicationdatetime published initiss "
    "prodissue issue issued",
    "onset": "onset validitydatetime validfrom valid start starts starttime begin from effective "
    "issue issued",
    # `expires` is tried after the others, since a message may expire before its warning ends.
    "end": "ends eventendingtime eventenddatetime end endtime validto validuntil until to vtecend "
    "expires expire expired expiry expirationdatetime expiration",
    "level": "awarenesslevel level warninglevel alertlevel tier riskmatrixcolor riskcolouren "
    "colour color alertcolor colorrisk semáforo areacolor ecareacolor systemeventlevelcolor "
    "label significance sig",
    "hazard": "hazard awarenesstype alertshortnameen group ecgroup alerttype phenomena phenom "
    "phenomenon event eventen hazardtype eventtype warningtype peril",
    "area": "area areacode areaid ugc nwsugc zone geocode emmaid warncellid code district region "
    "county station stationid featureid areadesc",
    "identifier": "identifier alertid warningid messageid id",
    "references": "references replaces",
    "status": "status",
    "type": "msgtype messagetype type",
}
ROLES = tuple(_FIELDS_BY_ROLE)
# CAP has no element for these, so a parameter may give them. For any other role it must be named.
ROLES_OF_PARAMETERS = ("level", "hazard")
ENDS_OF_EVENTS = ("eventendingtime", "eventenddatetime")
# Matches the name of a field that limits a warning by height. The groups are the limit and units.
HEIGHT_LIMIT = re.compile(r"(altitude|ceiling)(ft|feet|m|abovesealevel)?$")
# Matches the name of a field that says when, or whether, its row's warning was cancelled.
CANCELLED = re.compile(r"(is)?(cancel(l?ed|lation)?|withdrawn|lifted)(at|on|date|time|datetime)?")
# Matches the values of a field `type` that is the kind of message, and not the hazard.
MESSAGE_TYPE = re.compile(r"$|alert|new|issue|update|cancel|allclear|ack|error")
# The codes of the US Valid Time Event Code for products, which some other services name too.
PRODUCTS = {"W": "warning", "A": "watch", "Y": "advisory", "S": "statement"}
# The default category of each colour. Any other colour needs the option `levels`.
COLOURS = {"green": 0, "yellow": 1, "orange": 2, "amber": 2, "red": 3}
_PRODUCT = re.compile(rf"(?i)\b({'|'.join(PRODUCTS.values())})\b")
_COLOUR = re.compile(rf"(?i)\b({'|'.join(COLOURS)})\b(?! flag)")
# For naming a colour that is given as RGB: the hue in degrees at which each name ends.
_HUES = {
    15: "red",
    42: "orange",
    70: "yellow",
    170: "green",
    255: "blue",
    345: "violet",
    361: "red",
}
# Names that count as one hazard. The US has a heat advisory (HT), but an excessive (EH) or
# extreme (XH) heat warning.
_FAMILIES = {
    "eh": "heat",
    "xh": "heat",
    "ht": "heat",
    "excessive heat": "heat",
    "extreme heat": "heat",
}
# The groups are the mode, the action, the office, the phenomenon, the significance, the event's
# number and the end.
VTEC = re.compile(
    r"\b([OTEX])\.(\w{3})\.(\w{4})\.(\w\w)\.(\w)\.(\d{4})\.\d{6}T\d{4}Z-(\d{6}T\d{4}Z)"
)
VTEC_ENDINGS = ("CAN", "UPG")
VTEC_ACTIONS = ("NEW", "CON", "EXT", "EXA", "EXB", "COR", "EXP", *VTEC_ENDINGS)


@cache
def names_for(role: str, columns: tuple[tuple[str, str], ...]) -> tuple[str, ...]:
    """The fields that may hold a role: the one that the user named, or else the services'."""
    stated = dict(columns).get(role)
    return (field_key(stated),) if stated else tuple(_FIELDS_BY_ROLE[role].split())


@lru_cache(4096)
def level_word(text: str) -> str:
    """The colour of `2; yellow; Moderate`, `#fdeb1b` or `251 140 0`. Other text is as it was."""
    if match := re.fullmatch(r"\d+ ?; ?(\w+) ?(;.*)?", text):
        return match[1].lower()
    if re.fullmatch(r"#[\da-fA-F]{6}", text):
        rgb = list(bytes.fromhex(text[1:]))
    elif re.fullmatch(r"\d{1,3} \d{1,3} \d{1,3}", text):
        rgb = [*map(int, text.split())]
    else:
        return text.removesuffix(".0")
    hue, saturation, _ = colorsys.rgb_to_hsv(*rgb)
    if saturation <= 0.2:
        return text
    return next(colour for last_hue, colour in _HUES.items() if 360 * hue < last_hue)


@lru_cache(4096)
def words_in_event(event: str) -> tuple[str, str]:
    """The colour and the product in an event such as `Yellow rain warning`, or blanks."""
    colour = _COLOUR.search(event)
    product = _PRODUCT.search(event)
    return colour[1].lower() if colour else "", product[1].lower() if product else ""


@lru_cache(4096)
def hazard_word(text: str) -> str:
    """The hazard of `3; Thunderstorm`, `Flood Watch` or `Yellow warning for rain`."""
    first = re.sub(r"^\d+ ?; ?", "", text).partition(";")[0]
    words = " ".join(_COLOUR.sub("", _PRODUCT.sub("", first)).casefold().split())
    words = re.sub(r"^(for|of) ", "", words.strip(" :-"))
    return _FAMILIES.get(words, words)
