"""Files in, checked frames out. No chapter's mathematics is here.

Each stage finishes its work and hands on a plain result:

1. `files` turns bytes into numbered rows of text.
2. `headers` finds the titles, and `tables` gives the columns of text under them.
3. `columns` applies the user's options. `cells` turns text into numbers, and `dates` into days.
4. Each kind of table has its reader: `panel` (with `layouts`), `loans` (with `roles`, `totals` and
   `details`), `macro`, `defaults` (with `measures` and `counts`), and `transitions` (with
   `states`). `grades` knows the scales of ratings, and `kinds` which reader a file is for.

`rating_classes` sorts the obligors of a panel into the paper's six classes.

One rule holds in all of them. A row or a column gets a role only by evidence: its title, its values
or the user's option. What has none is asked about, or is left out and listed in ``attrs``.
"""
