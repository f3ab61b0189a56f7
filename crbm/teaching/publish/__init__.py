"""What the `crbm` command does: chapters in; executed notebooks, pages, a site or a course out.

Read `cli`, then `commands` and `course`. They check the `chapters`' parameters, `execute` them, and
write them as `pages` or as the whole `site`. `folder` then moves the result into place.
"""


class CommandError(Exception):
    """A refusal or failure whose message tells the user all they need, without a traceback."""
