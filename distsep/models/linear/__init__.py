"""A whole LP or MILP: read from a file or given as arrays, and solved by its blocks or by HiGHS."""
