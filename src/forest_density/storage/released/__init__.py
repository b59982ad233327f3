"""All that the files and programs of earlier releases need. The main path knows nothing of it.

`aliases/` holds modules that the workflows of earlier releases import, under the names that they had.
"""

from pathlib import Path

ALIASES = Path(__file__).parent / "aliases"
