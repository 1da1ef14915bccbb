"""What an import leaves with its scenario."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Provenance:
    """The import's notes on its files, and the request rates that it fitted, by which a later edit is known."""

    notes: tuple[str, ...] = ()
    fitted_rates: tuple[float, ...] = ()
