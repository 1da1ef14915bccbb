"""Reading files of stations and zones, and finding the ones that trips name."""
