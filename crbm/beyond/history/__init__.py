"""What a short history can and cannot tell about bad years (chapter 10).

Read `vasicek` first, which learns from counts of defaults. Then read `record`, which widens
any model's scenarios to allow for years worse than those on record.
"""
