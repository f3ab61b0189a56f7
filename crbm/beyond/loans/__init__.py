"""A bank's loan book: many borrowers, and few histories (chapters 9 and 11).

Read `basel`, the regulator's formula; `shifts`, which ties each borrower to a column
of the panel; and `book`, which turns any model's scenarios into the book's losses. `bad_years`
adds downturn LGDs and changes of rating. The drawing of defaults is in `crbm.loss.large`.
"""

from crbm.beyond.loans.basel import (
    PD_FLOORS,
    basel_capital,
    basel_correlation,
    vasicek_quantile,
    vasicek_shortfall,
)
from crbm.beyond.loans.book import LoanBook
