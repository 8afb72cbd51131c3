"""The manual's snippets, for tests that run them as they are written."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]


def snippets(page, language="python"):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"code-block:: {language}\n\n((?:(?:    .*)?\n)+)", text)
    return [textwrap.dedent(snippet) for snippet in found]


def snippet_with(page, words, language="python"):
    (found,) = (text for text in snippets(page, language) if words in text)
    return found
