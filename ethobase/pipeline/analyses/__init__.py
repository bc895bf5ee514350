"""One module an analysis: its parameters, computed tables, plan and views."""
