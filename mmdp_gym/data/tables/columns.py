"""Recognise a table's columns by what their names mean.

This takes three steps, shown here for a column named ``PickupLatitude``:

1. `parse_name` splits the name into words, and `_VOCABULARY` gives each word its *meaning*: ``start`` and ``lat``.
2. A `RoleGuesser`, such as `trip_roles`, maps the set of meanings to the *roles* that the column could play:
``start_lat``. Each role comes with a *rank*, and each unknown word in the name adds a penalty to the rank.
3. `ColumnFinder` does this for a whole header. For each role, the column with the lowest rank is the best.

To teach the readers a new word, add it to `_VOCABULARY`. The words listed under the empty meaning are known fillers.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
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
_MEANING_OF_WORD = {
    unicodedata.normalize("NFKD", word): meaning for meaning, words in _VOCABULARY.items() for word in words.split()
}
_INITIALS = {"o", "d", "u", "v", "m", "s"}  # too short to be found inside a longer word
_UNKNOWN_WORD_PENALTY = 10  # an unknown word outweighs the differences between a RoleGuesser's ranks
_KEY_RANKS = {"id": 0, "code": 1, "name": 3}  # a bare "station" has the rank 2
_LAST_RESORT_RANK = 99  # of a column that plays a role only if no other can
_USER_RANK = -1  # of a column that the user named
CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])")

RoleGuesser = Callable[[frozenset[str]], dict[str, int]]


def folded(name: str) -> str:
    """Remove case, accents and outer spaces from a name."""
    letters = unicodedata.normalize("NFKD", name.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def as_words(name: str) -> str:
    """Write a name as folded words with single spaces: ``TripCount`` and ``trip_count`` both become ``trip count``."""
    return " ".join(re.findall(r"[^\W_]+|#", folded(CAMEL_CASE_BOUNDARY.sub(" ", name[:80]))))


def _split_compound(word: str) -> list[str] | None:
    """Split a word such as ``starttime`` into known words.

    The result is None unless the whole word can be split, so ``gender`` is not taken for ``end``.
    """
    if word in _MEANING_OF_WORD:
        return [word]
    for cut in range(min(len(word) - 1, 12), 0, -1):
        first, after = word[:cut], word[cut:]
        if first in _MEANING_OF_WORD and not {first, after} & _INITIALS and (rest := _split_compound(after)):
            return [first, *rest]
    return [word[0], word[1:]] if word[0] in "od" and word[1:] in ("lat", "lon", "lng") else None


@lru_cache(maxsize=4096)
def parse_name(name: str) -> tuple[frozenset[str], int]:
    """Return the meanings of the words in a column's name, and the number of words that are unknown."""
    words: list[str] = []
    for token in re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", name[:80])):
        parts = [token] if _split_compound(folded(token)) else CAMEL_CASE_BOUNDARY.sub(" ", token).split()
        words += [word for part in parts for word in _split_compound(folded(part)) or ["?"]]
    return frozenset(_MEANING_OF_WORD[word] for word in words if word != "?") - {""}, words.count("?")


def is_dated(header: list[str]) -> bool:
    """Tell whether a header has a column of dates or of start times, which marks a table of trips."""
    understood = (meanings for meanings, n_unknown in map(parse_name, header) if not n_unknown)
    return any(
        "date" in meanings or ("time" in meanings and meanings & {"start", "request"}) for meanings in understood
    )


def trip_roles(meanings: frozenset[str]) -> dict[str, int]:
    """Rank the roles that a column with these meanings could play in a table of trips.

    The time of a request is also a poor candidate for the start time, which serves a file that has no other time.
    "Hour" counts as an unknown word in a longer name, such as ``unplug_hourTime``.
    """
    if meanings - {"start"} == {"hour"}:
        return {"start_hour": 0} | ({"start_time": _LAST_RESORT_RANK} if "start" in meanings else {})
    if "hour" in meanings:
        others = {} if meanings == {"end", "hour"} else trip_roles(meanings - {"hour"})
        return {role: rank + _UNKNOWN_WORD_PENALTY + 1 for role, rank in others.items()}
    kinds = meanings - {"request", "start", "utc"}
    if "request" in meanings and kinds and kinds <= {"time", "date"}:
        is_start = int("start" in meanings)  # as in "booking_start_time"
        return {f"request_{max(kinds)}": is_start, f"start_{max(kinds)}": 5 - is_start}
    return {"route": 0} if meanings == {"geometry"} else _start_and_end_roles(meanings - {"request"})


def _start_and_end_roles(meanings: frozenset[str]) -> dict[str, int]:
    """Rank the roles that belong to one side of a trip, which is its start or its end, and the role of the ride's id.

    A column with both a date and a time gets the role of the time, which ``max(kinds)`` picks by the alphabet.
    """
    sides = meanings & {"start", "end"}
    if "stop" in meanings and sides:  # as in "from_stop"
        meanings |= {"station"}
    elif "stop" in meanings:  # as in "stoptime"
        sides = frozenset({"end"})
    kinds = meanings - {"start", "end", "stop", "utc"}
    if meanings and meanings <= {"id", "code"}:
        return {"ride_id": 0 if "id" in meanings else 1}
    if len(sides) != 1:
        return {f"start_{max(kinds)}": 5} if not sides and kinds and kinds <= {"time", "date"} else {}
    (side,) = sides
    if len(axes := kinds & {"lat", "lon"}) == 1:
        return {f"{side}_{min(axes)}": int("station" in kinds)}
    if not kinds:  # a bare "start" holds times, or else nodes
        return {f"{side}_time": 3 if "utc" in meanings else 2, f"{side}_node": 1}
    if kinds <= {"time", "date"}:
        return {f"{side}_{max(kinds)}": int("utc" in meanings)}
    if "node" in kinds and kinds <= {"node", "id", "code"}:
        return {f"{side}_node": 0}
    if kinds <= {"station", "place", "geometry", "id", "code", "name"}:
        rank = min((_KEY_RANKS[kind] for kind in kinds & _KEY_RANKS.keys()), default=2)
        return {f"{side}_station": rank if "station" in kinds else rank + 4}
    return {}


def station_roles(meanings: frozenset[str]) -> dict[str, int]:
    """Rank the roles that a column with these meanings could play in a table of stations."""
    meanings -= {"request"}
    kinds = meanings - {"station", "stop", "place", "node"}
    for kind in ("lat", "lon", "geometry", "capacity", "name"):
        if kind in kinds:
            return {f"station_{kind}": len(kinds)}
    if meanings and kinds <= {"id", "code"}:
        rank = 2 * min((_KEY_RANKS[kind] for kind in kinds), default=2)
        return {"station_id": rank if "station" in meanings else rank + 1}
    return {}


TRIP_ROLES = [f"{side}_{kind}" for side in ("start", "end") for kind in ("time", "date", "lat", "lon", "station")]
TRIP_ROLES += ["ride_id", "request_time", "request_date", "count", "duration", "route"]
NO_COLUMN = "none"  # as in --column count=none, which gives the role to no column
_TRIPS = "(trips|rides|journeys|requests|rentals|fahrten|viajes|trajets)"
_TIME_UNIT = "(ms|msecs?|millis|milliseconds|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days|(hh? )?mm ss|hh? mm)"
TRIP_PATTERNS = {
    "count": rf"((number|num|no|nr|nb|n|#|count|total|sum|anzahl)( of| de)? ?)?{_TRIPS}( count| total)?"
    r"|((trip|ride|journey|request|rental|total) ?)?(count|counts|cnt)|flow|volume|demand|ridership|anzahl",
    "duration": rf"(total )?((trip|ride|rental|journey) ?)?(duration|seconds|minutes)( in)?( ?{_TIME_UNIT})?"
    rf"|(trip|ride) time( in)? {_TIME_UNIT}|(travel ?time|dauer|duree|duracion)( in)?( {_TIME_UNIT})?",
    "route": r"route|path|polyline|shape|trajectory",
}
STATION_ROLES = [f"station_{kind}" for kind in ("id", "name", "lat", "lon", "capacity")]


@dataclass(frozen=True)
class ColumnFinder:
    """The finder assigns roles to the columns of a header.

    Attributes
    ----------
    guess
        This function ranks a column's roles from the meanings in its name.
    named
        The user's choice of column for some roles. A choice counts in the files that have that column.
    patterns
        For roles that the vocabulary cannot express, a pattern that the whole name must match after `as_words`.
    """

    guess: RoleGuesser
    named: Mapping[str, str] = field(default_factory=dict)
    patterns: Mapping[str, str] = field(default_factory=dict)

    def _ranks(self, name: str) -> dict[str, int]:
        """Rank one column's roles. The user's choice comes first, then the patterns, and then the vocabulary."""
        if chosen := {role: _USER_RANK for role, given in self.named.items() if folded(given) == folded(name)}:
            return chosen
        if matched := {role: 0 for role, pattern in self.patterns.items() if re.fullmatch(pattern, as_words(name))}:
            return matched
        meanings, n_unknown = parse_name(name)
        return {role: rank + _UNKNOWN_WORD_PENALTY * n_unknown for role, rank in self.guess(meanings).items()}

    def find(self, header: list[str]) -> "ColumnRoles":
        """Rank the columns for every role. Equal ranks are ordered by name, so the columns' order does not matter."""
        ranks: dict[str, dict[int, int]] = {}
        for column in sorted(range(len(header)), key=lambda column: folded(header[column])):
            for role, rank in self._ranks(header[column]).items():
                if self.named.get(role) != NO_COLUMN:
                    ranks.setdefault(role, {})[column] = rank
        return ColumnRoles(header, ranks, frozenset(role for role, name in self.named.items() if name == NO_COLUMN))

    def score(self, header: list[str]) -> int:
        """Count the roles that some column of the header could play."""
        return len(self.find(header).ranks)

    def check_named(self, headers: list[str]) -> None:
        """Refuse a column that the user named and that is in none of the files' headers."""
        for name in self.named.values():
            if name != NO_COLUMN and folded(name) not in map(folded, headers):
                check_names("column", [name], dict.fromkeys(headers))


@dataclass(frozen=True)
class ColumnRoles:
    """This record says which columns of one table could play each role. A column is known by its index in ``header``.

    ``role in roles`` tells whether any column could play the role.

    Attributes
    ----------
    ranks
        For each role, the rank of every column that could play it.
    declined
        The roles that the user gave to no column.
    """

    header: list[str]
    ranks: dict[str, dict[int, int]]
    declined: frozenset[str] = frozenset()

    def __contains__(self, role: str) -> bool:
        return role in self.ranks

    def has(self, *roles: str) -> bool:
        return all(role in self for role in roles)

    def best(self, role: str) -> int:
        """Return the column with the lowest rank. Use `unambiguous` where the wrong side of a tie would do harm."""
        return self.candidates(role)[0]

    def candidates(self, role: str) -> list[int]:
        """List the columns that the user named, or else those with the fewest unknown words, the best first."""
        ranks = self.ranks.get(role, {})
        cutoff = (min(ranks.values(), default=0) // _UNKNOWN_WORD_PENALTY + 1) * _UNKNOWN_WORD_PENALTY
        return sorted((column for column in ranks if ranks[column] < cutoff), key=ranks.__getitem__)

    def tied(self, role: str) -> list[int]:
        """List the columns that share the lowest rank. The list is empty if no column could play the role."""
        candidates = self.candidates(role)
        return [column for column in candidates if self.ranks[role][column] == self.ranks[role][candidates[0]]]

    def could_be(self, column: int, *roles: str) -> bool:
        return any(column in self.ranks.get(role, ()) for role in roles)

    def is_named_by_user(self, role: str) -> bool:
        return _USER_RANK in self.ranks.get(role, {}).values()

    def is_fixed(self, role: str) -> bool:
        """Tell whether the user gave the role to a column of this table, or to none."""
        return self.is_named_by_user(role) or role in self.declined

    def is_understood(self, role: str) -> bool:
        """Tell whether the role has a column whose name holds no unknown word."""
        return any(rank < _UNKNOWN_WORD_PENALTY for rank in self.ranks.get(role, {}).values())

    def with_role(self, columns: list[int], role: str) -> "ColumnRoles":
        """Return a copy in which the columns play this role alone, and are the role's only columns."""
        others = {name: {k: ranks[k] for k in ranks if k not in columns} for name, ranks in self.ranks.items()}
        kept = {name: ranks for name, ranks in others.items() if ranks}
        return replace(self, ranks=kept | {role: dict.fromkeys(columns, 0)})

    def narrowed(self, choices: Mapping[str, int]) -> "ColumnRoles":
        """Return a copy in which each role of ``choices`` has only the column that is given for it."""
        chosen = {role: {column: self.ranks.get(role, {}).get(column, 0)} for role, column in choices.items()}
        return replace(self, ranks=self.ranks | chosen)

    def with_first(self, role: str, column: int) -> "ColumnRoles":
        """Return a copy in which the column wins its tie for the role, and the others remain candidates."""
        return replace(self, ranks=self.ranks | {role: {column: self.ranks[role][column]} | self.ranks[role]})

    def without(self, *roles: str) -> "ColumnRoles":
        """Return a copy in which no column plays these roles."""
        return replace(self, ranks={role: ranks for role, ranks in self.ranks.items() if role not in roles})

    def unambiguous(self, role: str) -> int:
        """Return the best column. If there is none, or two tie, raise an error that asks the user to name it."""
        if role not in self:
            raise self.missing_error(role)
        best, *others = self.tied(role)
        if others:
            raise InputError(
                f"Both {self.header[best]!r} and {self.header[others[0]]!r} could be {role}. "
                f"Name the right one with --column {role}=NAME."
            )
        return best

    def choice_notes(self, role: str, chosen: list[int], rivals: list[int]) -> list[str]:
        """Tell the user which columns were chosen for a role, if any of their ``rivals`` were passed over."""
        if not (others := " or ".join(repr(self.header[column]) for column in rivals if column not in chosen)):
            return []
        titles = " with ".join(repr(self.header[column]) for column in chosen)
        option = f" --column {role}=NAME takes another." if role in TRIP_ROLES + STATION_ROLES else ""
        return [f"{titles} was taken as {role}, and not {others}.{option}"]

    def missing_error(self, role: str) -> InputError:
        return InputError(f"No column was recognised as {role}. Name it with --column {role}=NAME. {self.listing()}")

    def listing(self) -> str:
        """Write the sentence that lists the table's columns in an error message."""
        return f"Columns: {', '.join(repr(name[:40]) for name in self.header[:40]) or 'none'}."


def named_columns(columns: Mapping[str, str] | None, roles: list[str]) -> dict[str, str]:
    """Check the user's choices of columns, and keep those for ``roles``.

    A station's role may be given without its prefix, as ``lat`` for ``station_lat``.
    """
    named = {
        f"station_{role}" if f"station_{role}" in STATION_ROLES else role: name
        for role, name in (columns or {}).items()
    }
    check_names("column role", named, TRIP_ROLES + STATION_ROLES)
    return {role: name for role, name in named.items() if role in roles}
