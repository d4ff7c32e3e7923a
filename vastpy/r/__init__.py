"""The way in from R: `source(reticulate::import("vastpy.r")$script)`. See `docs/r.md`."""

from pathlib import Path

script = str(Path(__file__).with_name("vastpy.R"))
