"""Demo studies with planted effects, written as real NWB files and sheets."""
