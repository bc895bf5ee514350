"""The lab folder: settings, database server and object store."""
