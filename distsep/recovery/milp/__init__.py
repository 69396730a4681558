"""The search by HiGHS: fix what the agents' atoms agree on, and solve for the rest."""
