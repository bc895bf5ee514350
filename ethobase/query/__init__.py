"""Views across animals, status and lineage."""
