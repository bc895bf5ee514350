"""The experiment database for labs that record brains during social behavior."""
