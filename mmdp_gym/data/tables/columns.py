"""Recognising columns by what their names mean."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from mmdp_gym.errors import InputError, check_names

_VOCABULARY = {
    "start": "start started starting begin began origin orig from pickup pick pu departure depart departed dep "
    "checkout unlock unlocked source src o inicio origen retiro debut von abfahrt beginn partenza inizio unplug init",
    "end": "end ended ending finish finished destination dest dst to dropoff drop do return returned arrival "
    "arrive arrived arr checkin lock locked target d fin destino arribo arrivee retour ende ziel nach ankunft "
    "arrivo fine fim plug term",
    "stop": "stop stopped",
    "time": "time datetime timestamp ts at epoch zeit hora heure tid ora",
    "date": "date datum fecha dato data",
    "lat": "lat latitude latitud y northing breite breitengrad 위도 纬度 緯度 широта",
    "lon": "lon lng long longitude longitud x easting lange laenge langengrad 경도 经度 経度 долгота",
    "station": "station dock kiosk terminal hub estacion stazione estacao emplacement 대여소",
    "place": "location loc place point position pos zone area tract",
    "geometry": "geometry geom wkt",
    "id": "id",
    "code": "number no nr num code key pk",
    "name": "name nom nombre nome nimi navn",
    "capacity": "capacity dpcapacity docks racks slots stands kapasiteet capacite capacidad kapazitat",
    "node": "node index osmid",
    "tail": "u tail",
    "head": "v head",
    "length": "length distance dist",
    "travel": "travel",
    "utc": "utc gmt",
    "request": "request requested rq req booked booking ordered called hailed",
    "hour": "hour hr stunde",
    "": "trip ride rental journey tpep lpep up off local of de centroid gps coord m s ms deg wgs total the",
}
_MEANING = {
    unicodedata.normalize("NFKD", word): meaning for meaning, words in _VOCABULARY.items() for word in words.split()
}
_INITIALS = {"o", "d", "u", "v", "m", "s"}  # too short to be found inside a longer word
_UNKNOWN_WORD = 10  # ranks

# What a column could be, given the meanings in its name: roles, each with a rank. The lowest rank wins.
Guess = Callable[[frozenset[str]], dict[str, int]]


def plain(name: str) -> str:
    """Without case, accents or outer spaces."""
    letters = unicodedata.normalize("NFKD", name.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def spaced(name: str) -> str:
    """``TripCount`` and ``trip_count`` are both ``trip count``."""
    return " ".join(re.findall(r"[^\W_]+|#", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:80]))))


def _split(word: str) -> list[str] | None:
    """``starttime`` is two known words. ``gender`` is none, though it holds ``end``."""
    if word in _MEANING:
        return [word]
    for cut in range(min(len(word) - 1, 12), 0, -1):
        first = word[:cut]
        after = word[cut:]
        if first in _MEANING and not {first, after} & _INITIALS and (rest := _split(after)):
            return [first, *rest]
    return [word[0], word[1:]] if word[0] in "od" and word[1:] in ("lat", "lon", "lng") else None


@lru_cache(maxsize=4096)
def meanings(name: str) -> tuple[frozenset[str], int]:
    """The meanings in a column's name, and how many of its words are unknown."""
    words: list[str] = []
    for token in re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", name[:80])):
        parts = [token] if _split(plain(token)) else re.sub(r"(?<=[a-z])(?=[A-Z])", " ", token).split()
        words += [word for part in parts for word in _split(plain(part)) or ["?"]]
    return frozenset(_MEANING[word] for word in words if word != "?") - {""}, words.count("?")


def trip_roles(found: frozenset[str]) -> dict[str, int]:
    """The time of a request is a start time too, for a file that has no other."""
    roles = _roles_in_trip(found - {"request"})
    kinds = found - {"request", "start", "utc"}
    if "request" in found and kinds and kinds <= {"time", "date"}:
        return {f"request_{max(kinds)}": int("start" in found), f"start_{max(kinds)}": 5}
    if found - {"start"} == {"hour"}:
        return {"start_hour": 0}
    return {"route": 0} if found == {"geometry"} else roles


def _roles_in_trip(found: frozenset[str]) -> dict[str, int]:
    sides = found & {"start", "end"}
    if "stop" in found:  # beside another side it is a place to stop at
        found, sides = (found | {"station"}, sides) if sides else (found, frozenset({"end"}))
    kinds = found - {"start", "end", "stop", "utc"}
    if found and found <= {"id", "code"}:
        return {"ride_id": "id" not in found}
    if len(sides) != 1:
        return {f"start_{max(kinds)}": 5} if not sides and kinds and kinds <= {"time", "date"} else {}
    (side,) = sides
    if len(axes := kinds & {"lat", "lon"}) == 1:
        return {f"{side}_{min(axes)}": int("station" in kinds)}
    if not kinds:  # a bare "start" holds times, or else nodes
        return {f"{side}_time": 2 + ("utc" in found), f"{side}_node": 1}
    if kinds <= {"time", "date"}:
        return {f"{side}_{max(kinds)}": int("utc" in found)}
    if "node" in kinds and kinds <= {"node", "id", "code"}:
        return {f"{side}_node": 0}
    if kinds <= {"station", "place", "geometry", "id", "code", "name"}:
        rank = 0 if "id" in kinds else 1 if "code" in kinds else 3 if "name" in kinds else 2
        return {f"{side}_station": rank + 4 * ("station" not in kinds)}
    return {}


def station_roles(found: frozenset[str]) -> dict[str, int]:
    found -= {"request"}
    kinds = found - {"station", "stop", "place", "node"}
    for kind in ("lat", "lon", "geometry", "capacity", "name"):
        if kind in kinds:
            return {f"station_{kind}": len(kinds)}
    if found and kinds <= {"id", "code"}:
        return {"station_id": 2 * (0 if "id" in kinds else 1 if kinds else 2) + ("station" not in found)}
    return {}


TRIP_ROLES = [f"{side}_{kind}" for side in ("start", "end") for kind in ("time", "date", "lat", "lon", "station")]
TRIP_ROLES += ["ride_id", "request_time", "request_date", "count", "duration", "route"]
NO_COLUMN = "none"  # as a choice, it keeps a role from any column
_TRIPS = "(trips|rides|journeys|requests|rentals|fahrten|viajes|trajets)"
TRIP_PATTERNS = {
    "count": rf"((number|num|no|nr|nb|n|#|count|total|sum|anzahl)( of| de)? ?)?{_TRIPS}( count| total)?"
    r"|((trip|ride|journey|request|rental|total) ?)?(count|counts|cnt)|flow|volume|demand|ridership|anzahl",
    "duration": r"((trip|ride|rental) ?)?(duration|seconds|minutes)( in)?( (s|secs?|seconds|mins?|minutes|ms))?"
    r"|(trip|ride|travel) time( in)? (s|secs?|seconds|mins?|minutes)",
    "route": r"route|path|polyline|shape|trajectory",
}
STATION_ROLES = [f"station_{kind}" for kind in ("id", "name", "lat", "lon", "capacity")]


@dataclass(frozen=True)
class Columns:
    """Finds the column of each role. ``named`` holds the user's choices, which count where a file has them."""

    guess: Guess
    named: Mapping[str, str] = field(default_factory=dict)
    patterns: Mapping[str, str] = field(default_factory=dict)  # of roles that are known by the whole `spaced` name

    def _candidates(self, header: list[str]) -> dict[str, list[tuple[int, int]]]:
        ranked: dict[str, list[tuple[int, int]]] = {}
        for place, name in enumerate(header):
            chosen = {role: -1 for role, given in self.named.items() if plain(given) == plain(name)}
            found, unknown = meanings(name)
            by_name = {role: 0 for role, pattern in self.patterns.items() if re.fullmatch(pattern, spaced(name))}
            unknown = 0 if by_name else unknown
            for role, rank in (chosen or by_name or self.guess(found)).items():
                ranked.setdefault(role, []).append((rank if chosen else rank + _UNKNOWN_WORD * unknown, place))
        return {
            role: sorted(places, key=lambda p: (p[0], plain(header[p[1]])))
            for role, places in ranked.items()
            if self.named.get(role) != NO_COLUMN
        }

    def score(self, header: list[str]) -> int:
        return len(self._candidates(header))

    def find(self, header: list[str]) -> "Found":
        return Found(header, self._candidates(header))


@dataclass(frozen=True)
class Found:
    header: list[str]
    _ranked: dict[str, list[tuple[int, int]]]

    def __contains__(self, role: str) -> bool:
        return role in self._ranked

    def has(self, *roles: str) -> bool:
        return all(role in self for role in roles)

    def first(self, role: str) -> int:
        """The best column's place, where a tie does no harm."""
        return self._ranked[role][0][1]

    def rivals(self, role: str) -> list[int]:
        """The places of the user's choice, or else of all columns whose names are as well understood as the best."""
        ranked = self._ranked.get(role, [])
        return [place for rank, place in ranked if rank // _UNKNOWN_WORD == ranked[0][0] // _UNKNOWN_WORD]

    def could_be(self, place: int, *roles: str) -> bool:
        return any(place == own for role in roles for _, own in self._ranked.get(role, ()))

    def is_chosen(self, role: str) -> bool:
        """Whether the user named its column."""
        return role in self and self._ranked[role][0][0] < 0

    def certain(self, role: str) -> int | None:
        """The best column's place, if every word of its name is understood."""
        return self.first(role) if role in self and self._ranked[role][0][0] < _UNKNOWN_WORD else None

    def recast(self, place: int, role: str) -> "Found":
        """With one column in this role and no other."""
        others = {name: [pair for pair in ranked if pair[1] != place] for name, ranked in self._ranked.items()}
        return Found(self.header, {name: ranked for name, ranked in others.items() if ranked} | {role: [(0, place)]})

    def __getitem__(self, role: str) -> int:
        """The best column's place. A tie is for the user to settle."""
        if role not in self:
            raise self.missing(role)
        (rank, place), *others = self._ranked[role]
        if others and others[0][0] == rank:
            one = self.header[place]
            other = self.header[others[0][1]]
            raise InputError(
                f"Both {one!r} and {other!r} could be {role}. Name the right one with --column {role}=NAME."
            )
        return place

    def missing(self, role: str) -> InputError:
        return InputError(f"No column was recognised as {role}. Name it with --column {role}=NAME. {self.listing()}")

    def listing(self) -> str:
        return f"Columns: {', '.join(repr(name[:40]) for name in self.header[:40]) or 'none'}."


def named_columns(columns: Mapping[str, str] | None, roles: list[str]) -> dict[str, str]:
    """Those of the user's choices that are among ``roles``. ``lat`` is short for ``station_lat``, and so on."""
    named = {
        f"station_{role}" if f"station_{role}" in STATION_ROLES else role: name
        for role, name in (columns or {}).items()
    }
    check_names("column role", named, TRIP_ROLES + STATION_ROLES)
    return {role: name for role, name in named.items() if role in roles}


def check_named(named: Mapping[str, str], headers: list[str]) -> None:
    """A choice that no file had is a slip."""
    for name in named.values():
        if name != NO_COLUMN and plain(name) not in map(plain, headers):
            check_names("column", [name], dict.fromkeys(headers))
