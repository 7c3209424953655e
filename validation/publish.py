"""Copy the current tables and plot into the manual."""

import re
import shutil
from pathlib import Path

page, results = Path("docs/validation.md"), Path("results/validation")
tables = (results / "tables.md").read_text(encoding="utf-8")
between_marks = r"(?s)(?<=<!-- tables -->\n).*(?=<!-- end of tables -->)"
page.write_text(re.sub(between_marks, lambda _: tables, page.read_text(encoding="utf-8")), encoding="utf-8")
shutil.copyfile(results / "validation.png", "docs/images/validation.png")
shutil.copyfile(results / "table.csv", "docs/validation.csv")
