"""Exchange files of DATRAS, the trawl survey database of ICES."""
