"""What CSV, Parquet and data frames share: columns that hold labels, keys or values."""
