"""The report's tables as DataFrames. `catalogue` names them all."""
