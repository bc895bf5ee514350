"""What the lab knows now: its current entries, and the facts that follow from them."""

from ethobase.catalog.core import Catalog, EntryInfo, SessionInfo

__all__ = ["Catalog", "EntryInfo", "SessionInfo"]
