"""What every layer uses: type names, safe text, threads and the journal."""
