"""`Scheduler` and its parts: policies, guaranteed rates, OLLA and handover."""
