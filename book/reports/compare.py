# %% [markdown]
# # Runs side by side
#
# One chapter was run several times, with another value of one parameter each time. The results
# folder has the joined tables in full, and the folder `runs` has each run's own page.

# %% tags=["parameters", "remove-cell"]
chapter = ""
parameter = ""
values = []  # of the parameter in runs/1, runs/2, ...
results = ""

# %% tags=["remove-input"]

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import nbformat
import pandas as pd
from IPython.display import HTML, display

from crbm.teaching import lesson
from crbm.teaching.lesson.page import write_csv
from crbm.teaching.publish.chapters import outputs

lesson.start()
tables, figures, captions = defaultdict(dict), defaultdict(dict), defaultdict(dict)
sources = defaultdict(list)  # what the runs say about their data, and which runs say it
for number, value in enumerate(values, 1):
    label = value if values.count(value) == 1 else f"{value} (run {number})"
    notebook = nbformat.read(f"runs/{number}/notebooks/{chapter}.ipynb", as_version=4)
    for output in outputs(notebook):
        about, text = output.get("metadata", {}), output.get("data", {}).get("text/html", "")
        if about.get("figure"):
            figures[about.figure][label] = output
        elif name := about.get("table"):
            rows, columns = (list(range(levels)) for levels in about.levels)
            # As text, so that no digit changes, and a firm may be called NA or 007.
            file = f"runs/{number}/results/{name}.csv"
            cells = pd.read_csv(file, header=None, dtype=str, keep_default_na=False)
            titles, body = cells.iloc[columns], cells.iloc[len(columns) :]
            if len(columns) > 1 and not "".join(body.iloc[0, len(rows) :]):
                titles.iloc[:, rows], body = "", body.iloc[1:]  # the index's names have a line
            body.columns = [": ".join(filter(None, titles[j])) for j in titles]
            body = body.set_index([body.iloc[:, j] for j in rows]).iloc[:, len(rows) :]
            tables[name][label], captions[name][label] = body, about.caption
        elif re.search("This page runs on|crbm-note.*simulated", text, re.DOTALL):
            sources[text].append(label)
lesson.say(f"The chapter is {chapter}, and {parameter} is {lesson.wording.joined(values)}.")
for text, labels in sources.items():
    if len(labels) < len(values):
        lesson.say(f"With {parameter} = {lesson.wording.joined(labels)}:")
    display(HTML(text.replace("This page runs", "The chapter runs")))

# %% [markdown]
# ## Tables


# %% tags=["remove-input"]
def as_numbers(cells):
    with suppress(ValueError):
        return cells.replace("", None).astype(float) if cells.str.contains(r"\.").any() else cells
    return cells


for name, runs in tables.items():
    joined = pd.concat(runs, names=[parameter]).fillna("").apply(as_numbers)
    write_csv(joined, Path(results, f"{name}.csv"))
    # On the page, the first rows of each run stand together, row by row.
    shown = joined.groupby(level=0, sort=False).head(12)
    order = pd.factorize(shown.index.droplevel(0))[0].argsort(kind="stable")
    shown = shown.iloc[order].reorder_levels([*range(1, joined.index.nlevels), 0])
    if len(set(captions[name].values())) == 1:
        caption = next(iter(captions[name].values()))
    else:
        caption = " ".join(f"With {label}: {text}" for label, text in captions[name].items())
    lesson.table(shown, f"{name}.csv. {caption}")
if not tables:
    lesson.say("This chapter saves no table.")

# %% [markdown]
# ## Figures

# %% tags=["remove-input"]
for runs in figures.values():
    if len(runs) > 1 and len({output.data["image/png"] for output in runs.values()}) == 1:
        continue  # the parameter does not change this one
    for label, output in runs.items():
        display(output.data, metadata=output.metadata, raw=True)
        lesson.say(f"{parameter} = {label}. {output.metadata.caption}", kind="caption")
lesson.say("A figure that is the same in every run is left out.")
