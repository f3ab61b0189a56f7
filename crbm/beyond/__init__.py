"""What goes beyond the paper: chapters 8 to 11. The paper's own code imports nothing from here.

`forecast` (chapter 8) starts from today's PDs. `loans` (chapters 9 and 11) has loan books, Basel's
capital and bad years. `history` (chapter 10) allows for how little a short history tells.
"""
