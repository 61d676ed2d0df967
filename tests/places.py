"""The folders that tests read."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
STUDIES = ROOT / "studies"
REFERENCE = ROOT / "tests" / "reference"
CASES = ROOT / "tests" / "cases"
