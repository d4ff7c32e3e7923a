"""Seconds of CPU to open one table as CSV and as .rds. R writes both files."""

import subprocess
import tempfile
import time
from pathlib import Path

import vastpy

WRITE = """
set.seed(1)
names <- c("Animalia", "Chordata", "Teleostei", "Gadus morhua", "Melanogrammus aeglefinus", NA)
table <- data.frame(id = sprintf("haul %d", 1:{rows}), matrix(sample(names, {rows} * {texts}, TRUE), {rows}),
                    matrix(round(runif({rows} * {numbers}), 4), {rows}))
write.csv(table, "table.csv", row.names = FALSE)
saveRDS(table, "table.rds")
"""


def seconds(path):
    times = []
    for _ in range(3):
        start = time.process_time()
        vastpy.read_table(path)
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    print("| rows | text columns | number columns | CSV | .rds |\n|--:|--:|--:|--:|--:|")
    for rows, texts, numbers in ((6_000, 20, 1), (37_000, 25, 15), (200_000, 2, 15)):
        with tempfile.TemporaryDirectory() as folder:
            code = WRITE.format(rows=rows, texts=texts - 1, numbers=numbers)
            subprocess.run(["Rscript", "-"], input=code, text=True, cwd=folder, check=True)
            csv, rds = (seconds(Path(folder, name)) for name in ("table.csv", "table.rds"))
        print(f"| {rows:,} | {texts} | {numbers} | {csv:.2f} | {rds:.2f} |")
