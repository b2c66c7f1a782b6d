"""One module for each rule: read Parquet, call a stage, write Parquet."""
