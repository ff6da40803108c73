"""Life-table intervals: a `RiskSample` and breaks go in, and curves at the breaks come out.

Start at `estimators`. `risk_sets` adds up the patients of each interval.
"""
