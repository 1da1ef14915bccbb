"""This module holds the record that an import of real data leaves with its scenario."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Provenance:
    """Provenance records what an import found. It changes no episode, and is not part of the fingerprint.

    Attributes
    ----------
    notes
        The import's remarks on its input files, and on the stations that it chose.
    fitted_rates
        The requests per second that the import fitted for each period. They reveal a later edit of the rates.
    """

    notes: tuple[str, ...] = ()
    fitted_rates: tuple[float, ...] = ()
