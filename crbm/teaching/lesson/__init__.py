"""What the chapters share. None of it is needed to use crbm in a notebook of your own.

`page` starts a chapter and shows its results, with figures from `plots` and phrases from `wording`.
The other files read a chapter's data: `reading` first, then the one for the chapter's subject.
"""

from crbm.teaching.lesson.page import (
    PRESETS,
    answer,
    check,
    figure,
    note,
    notes,
    play,
    say,
    start,
    table,
)
from crbm.teaching.lesson.reading import Data, read, read_defaults, read_transitions
from crbm.teaching.lesson.wording import number, percent, rounded
